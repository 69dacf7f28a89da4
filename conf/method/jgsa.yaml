# @package _global_
defaults:
  - override /preprocess: classical
method:
  _target_: eegshift.baselines.Jgsa
  n_components: 30
  beta: 0.01
  rounds: 10
  c: 1.0
  max_features: 256
  shrinkage: 1.0e-4
