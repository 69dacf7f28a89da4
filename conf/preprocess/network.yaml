window: [0.0, 4.0] # clipped to the data; data.window overrides it
steps: # on the recording, before trials are cut
  bandpass: {_target_: eegshift.preprocessing.Butterworth, low: 8, high: 30}
  resample: {_target_: eegshift.preprocessing.Resample, sfreq: 80}
ica: false
after_ica: null
recentre: null # or euclidean, riemann
standardise: sources # or subject, moving, false
reflect: false
