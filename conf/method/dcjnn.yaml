# @package _global_
# Joint and marginal distribution matching (Zhao et al. 2020).
defaults:
  - override /encoder: dcjnn
  - override /head: linear
  - override /aligner: joint
  - override /preprocess: network_short

method:
  _target_: eegshift.methods.WeightSearch
  ensemble: 1
  domain_norm: false
  search: null # e.g. {jdd: [0.1, 1], mmd: [0.1, 1]}
  search_folds: 5
batch_size: 16
optimizer:
  lr: 1.0e-3
trainer:
  default_epochs: 15
  default_steps: 400
