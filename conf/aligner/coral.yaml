coral:
  _target_: eegshift.aligners.Coral
  weight: 100.0
  schedule: constant
