mcc:
  _target_: eegshift.aligners.ClassConfusion
  weight: 1.0
  schedule: progressive
  temperature: 2.0
