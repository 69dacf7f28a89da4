# @package _global_
defaults:
  - override /preprocess: classical
method:
  _target_: eegshift.baselines.Jda
  n_components: 100
  penalty: 100.0
  rounds: 10
  c: 1.0
  max_features: 256
  shrinkage: 1.0e-4
