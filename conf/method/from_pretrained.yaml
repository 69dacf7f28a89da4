# @package _global_
# For small studies of left hand against right: the pretrained decoder, updated by the study's sources.
defaults:
  - tangent_ensemble

method:
  _target_: eegshift.tangent_ensemble.Pretrained
  weights: null # a file from benchmarks/pretrain.py; null is the one in the package
  pretrained_trials: 900 # how many of the study's trials those weights count as
