# @package _global_
# Train on the sources, then on the target's labelled trials.
defaults:
  - override /protocol: calibrated

method:
  _target_: eegshift.methods.FineTuned
  ensemble: 1
  domain_norm: false
  rate_factor: 0.3
