class_mmd:
  _target_: eegshift.aligners.ClassMMD
  weight: ${regime.mmd.weight}
  schedule: progressive
  bandwidth: ${regime.mmd.bandwidth}
