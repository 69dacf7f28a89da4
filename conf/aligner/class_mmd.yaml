class_mmd:
  _target_: eegshift.aligners.ClassMMD
  weight: 0.1
  schedule: progressive
  bandwidth: mean
