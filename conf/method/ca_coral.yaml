# @package _global_
defaults:
  - override /preprocess: classical
method:
  _target_: eegshift.baselines.CaCoral
  c: 1.0
  max_features: 256
  shrinkage: 1.0e-4
