# @package _global_
defaults:
  - override /preprocess: classical
method:
  _target_: eegshift.baselines.Arrls
  sigma: 0.1
  mmd_weight: 1.0
  graph_weight: 1.0
  n_neighbours: 10
  rounds: 10
  max_features: 256
  shrinkage: 1.0e-4
