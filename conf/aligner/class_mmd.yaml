class_mmd:
  _target_: eegshift.aligners.ClassMMD
  weight: 1.0
  schedule: progressive
  bandwidth: ${regime.bandwidth}
