# @package _global_
# Dual alignment of several sources, with labelled target trials (Xu and Li 2022).
# It names no encoder, and so has EEGNet, or ResNet-50 in the paper's presets.
defaults:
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
  source_epochs: 2 # of each source, after a start on all of them; null trains each from nothing
  spread_weights: true
  weight_image_size: 32
  weight_bins: 8
  ensemble: 1
  domain_norm: false
  refine_steps: 0
  online: statistics
  rebalance: false
  mirror: false # true averages each trial's prediction with that of its mirror image
batch_size: 24 # for each source
