defaults:
  - paper
  - _self_

window: [0.5, 5.0]
steps:
  bandpass: {_target_: eegshift.preprocessing.Chebyshev, low: 4, high: 40, order: 5, attenuation: 20, causal: true}
  resample: {sfreq: 100}
