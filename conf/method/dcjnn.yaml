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
trainer:
  default_steps: 300
