time_mmd:
  _target_: eegshift.aligners.TimeMMD
  weight: ${regime.mmd.weight}
  schedule: progressive
  n_blocks: 4
  bandwidth: ${regime.mmd.bandwidth}
