jdd:
  _target_: eegshift.aligners.JDD
  weight: 1.0
  schedule: constant
  min_bandwidth: 0.1 # of the kernel on predictions
  bandwidth: mean
