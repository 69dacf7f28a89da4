# @package _global_
# Train on the sources, then on the target's labelled trials.
defaults:
  - override /protocol: calibrated

method:
  _target_: eegshift.methods.FineTuned
  ensemble: 1
  subject_norm: ${regime.subject_norm}
  domain_norm: false
  electrode_start: ${regime.electrode_start}
  refine_steps: 0
  rate_factor: 0.3
