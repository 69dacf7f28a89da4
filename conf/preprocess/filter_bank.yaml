# As classical, but wide enough for the nine bands of fbcsp.
window: [0.5, 3.5]
recentre: null
standardise: false
reflect: false
ica: false
steps:
  bandpass: {_target_: eegshift.preprocessing.Butterworth, low: 4, high: 40}
  resample: {_target_: eegshift.preprocessing.Resample, sfreq: 128}
