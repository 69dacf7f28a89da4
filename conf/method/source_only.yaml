# @package _global_
# A network trained on the sources alone.
method:
  _target_: eegshift.methods.Network
  ensemble: 1
  subject_norm: ${regime.subject_norm}
  domain_norm: false
  electrode_start: ${regime.electrode_start}
  refine_steps: 0
