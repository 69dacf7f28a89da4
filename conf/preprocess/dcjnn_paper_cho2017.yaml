defaults:
  - paper
  - _self_

window: [0.4, 3.0]
steps:
  bandpass: {low: 4, high: 30}
  resample: {sfreq: 100}
