# As classical, then whitened per subject and session.
window: [0.5, 3.5]
recentre: euclidean
standardise: false
reflect: false
ica: false
steps:
  bandpass: {_target_: eegshift.preprocessing.Butterworth, low: 8, high: 30}
  resample: {_target_: eegshift.preprocessing.Resample, sfreq: 128}
