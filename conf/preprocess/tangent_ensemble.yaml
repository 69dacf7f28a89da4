# The method cuts its own bands and windows out of this range.
window: [0.25, 4.0]
recentre: null
standardise: false
reflect: false
ica: false
steps:
  bandpass: {_target_: eegshift.preprocessing.Butterworth, low: 7, high: 32}
  resample: {_target_: eegshift.preprocessing.Resample, sfreq: 128}
