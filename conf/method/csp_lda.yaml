# @package _global_
defaults:
  - override /preprocess: classical
method:
  _target_: eegshift.baselines.CspLda
  n_filters: 6
