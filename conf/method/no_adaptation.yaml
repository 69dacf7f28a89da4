# @package _global_
# EEGNet that uses nothing of the target: no re-centring, and the batch-norm statistics of the sources.
defaults:
  - source_only

method:
  _target_: eegshift.methods.NoAdaptation
  subject_norm: false
preprocess:
  recentre: null
