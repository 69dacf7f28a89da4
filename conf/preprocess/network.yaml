window: [0.0, 4.0] # clipped to the data; data.window overrides it
steps: # on the recording, before trials are cut
  bandpass: {_target_: eegshift.preprocessing.Butterworth, low: 8, high: 30}
  resample: {_target_: eegshift.preprocessing.Resample, sfreq: 80}
channels: ${regime.channels} # motor or all; auto is motor unless data.channels is given
ica: false
after_ica: null
recentre: ${regime.recentre} # euclidean, riemann or null; auto is euclidean where the protocol allows it
standardise: ${regime.standardise} # sources, subject, moving or false; auto is sources unless re-centred
reflect: ${regime.reflect}
