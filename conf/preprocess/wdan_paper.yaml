defaults:
  - paper
  - _self_

steps:
  bandpass: {high: 32, order: 4}
  resample: null
standardise: moving
