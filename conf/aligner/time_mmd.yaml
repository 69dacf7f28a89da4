time_mmd:
  _target_: eegshift.aligners.TimeMMD
  weight: 0.1
  schedule: progressive
  n_blocks: 4
  bandwidth: mean
