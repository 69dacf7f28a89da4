# @package _global_
defaults:
  - override /preprocess: filter_bank
method:
  _target_: eegshift.baselines.Fbcsp
  bands: [[4, 8], [8, 12], [12, 16], [16, 20], [20, 24], [24, 28], [28, 32], [32, 36], [36, 40]]
  n_filters: 4
  n_features: 8
