# @package _global_
defaults:
  - override /preprocess: classical
method:
  _target_: eegshift.baselines.Tca
  n_components: 100
  penalty: 0.1
  c: 1.0
  max_features: 256
  shrinkage: 1.0e-4
