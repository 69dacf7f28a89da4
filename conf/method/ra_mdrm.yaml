# @package _global_
defaults:
  - override /preprocess: classical
method:
  _target_: eegshift.baselines.RaMdrm
  shrinkage: 1.0e-4
