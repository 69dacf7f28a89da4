# @package _global_
defaults:
  - override /preprocess: classical
method:
  _target_: eegshift.baselines.TangentLr
  c: 1.0
  shrinkage: 1.0e-4
