# @package _global_
defaults:
  - override /preprocess: tangent_ensemble
method:
  _target_: eegshift.tangent_ensemble.Pretrained
  weights: null # a file from benchmarks/pretrain.py; null is the one in the package
  co_training: 0.7
  check_agreement: true
  rebalance: true
  calibration: 0.7
