mmd:
  _target_: eegshift.aligners.MMD
  weight: 0.1
  schedule: progressive
  bandwidth: mean
