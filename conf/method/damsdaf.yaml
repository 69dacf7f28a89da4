# @package _global_
# Dual alignment of several sources, with labelled target trials (Xu and Li 2022).
defaults:
  - source_only
  - override /encoder: ${damsdaf_encoder}
  - override /head: linear
  - override /aligner: mmd
  - override /protocol: calibrated

method:
  _target_: eegshift.methods.MultiBranch
  sample_weights: true
  fusion: accuracy # or average
  selection: sequential # or all, best
  width: 256
  bottlenecks: 2
  source_epochs: ${regime.source_epochs}
  spread_weights: ${regime.damsdaf.spread_weights}
  weight_image_size: ${oc.select:paper.weight_image_size,32}
  weight_bins: 8
batch_size: 24 # for each source
trainer:
  default_steps: ${regime.damsdaf.steps} # for each network tried, with its pooled start
