# @package _global_
defaults:
  - override /preprocess: classical_euclidean
method:
  _target_: eegshift.baselines.CspLda
  n_filters: 6
preprocess:
  recentre: euclidean # it is the method, so it stays under an experiment's filters
