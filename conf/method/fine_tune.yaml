# @package _global_
# Train on the sources, then on the target's labelled trials.
defaults:
  - source_only
  - override /protocol: calibrated

method:
  _target_: eegshift.methods.FineTuned
  rate_factor: 0.3
