# @package _global_
# EEGNet that uses nothing of the target: no re-centring, and the batch-norm statistics of the sources.
method:
  _target_: eegshift.methods.NoAdaptation
  ensemble: 1
  subject_norm: false
  domain_norm: false
  electrode_start: ${regime.electrode_start}
  refine_steps: 0
preprocess:
  recentre: null
