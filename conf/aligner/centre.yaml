centre:
  _target_: eegshift.aligners.Centre
  weight: 0.01
  schedule: constant
