time_mmd:
  _target_: eegshift.aligners.TimeMMD
  weight: 1.0
  schedule: progressive
  n_blocks: 4
  bandwidth: ${regime.bandwidth}
