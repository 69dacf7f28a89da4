# @package _global_
defaults:
  - override /preprocess: classical
method:
  _target_: eegshift.baselines.Mekt
  n_components: 10
  alpha: 0.01
  beta: 0.1
  rho: 20.0
  n_neighbours: 10
  rounds: 4
  max_features: 256
  shrinkage: 1.0e-4
