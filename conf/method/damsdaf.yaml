# @package _global_
# Dual alignment of several sources, with labelled target trials (Xu and Li 2022).
defaults:
  - override /head: linear
  - override /aligner: mmd
  - override /protocol: calibrated

method:
  _target_: eegshift.methods.MultiBranch
  ensemble: 1
  domain_norm: false
  sample_weights: true
  fusion: accuracy # or average
  selection: sequential # or all, best
  width: 256
  bottlenecks: 2
  weight_image_size: 32
  weight_bins: 8
batch_size: 24 # for each source
trainer:
  default_steps: 120 # for each network tried
