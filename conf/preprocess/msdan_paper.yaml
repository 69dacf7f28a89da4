defaults:
  - paper
  - _self_

window: [-1.0, 3.0]
steps:
  bandpass: {_target_: eegshift.preprocessing.Fir, low: 5, high: 35}
  resample: null
ica: true
after_ica:
  bandpass: {_target_: eegshift.preprocessing.Fir, low: 8, high: 30}
