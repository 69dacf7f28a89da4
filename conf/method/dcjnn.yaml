# @package _global_
# Joint and marginal distribution matching (Zhao et al. 2020).
defaults:
  - source_only
  - override /encoder: dcjnn
  - override /head: linear
  - override /aligner: joint
  - override /preprocess: network_short

method:
  _target_: eegshift.methods.WeightSearch
  search: null # e.g. {jdd: [0.1, 1], mmd: [0.1, 1]}
  search_folds: 5
batch_size: 16
optimizer:
  lr: 5.0e-3
trainer:
  default_epochs: 15
  default_steps: 250
