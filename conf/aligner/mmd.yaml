mmd:
  _target_: eegshift.aligners.MMD
  weight: 1.0
  schedule: progressive
  bandwidth: ${regime.bandwidth}
