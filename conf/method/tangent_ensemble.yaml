# @package _global_
defaults:
  - override /preprocess: tangent_ensemble
method:
  _target_: eegshift.baselines.TangentEnsemble
  shrinkage: 1.0e-4
