jdd:
  _target_: eegshift.aligners.JDD
  weight: 1.0
  schedule: constant
