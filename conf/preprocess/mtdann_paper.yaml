defaults:
  - paper
  - _self_

window: [0.5, 3.5]
steps:
  bandpass: {_target_: eegshift.preprocessing.Fir, low: 8, high: 30, order: 50, causal: true}
  resample: null
