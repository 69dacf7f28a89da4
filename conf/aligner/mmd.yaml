mmd:
  _target_: eegshift.aligners.MMD
  weight: ${regime.mmd.weight}
  schedule: progressive
  bandwidth: ${regime.mmd.bandwidth}
