window: [0.0, 4.0] # the default of data.window, clipped to what the trials hold
steps: # on the recording, before trials are cut
  bandpass:
    _target_: eegshift.preprocessing.Butterworth
    low: 8 # for every encoder, since lower down a network can read the eyes' movement to the cue
    high: ${oc.select:encoder.made_for.high,30}
  resample:
    _target_: eegshift.preprocessing.Resample
    sfreq: ${oc.select:encoder.made_for.sfreq,80}
    up_to: ${oc.select:encoder.made_for.sfreq,null} # null leaves slower data as it is
channels: auto # motor or all; auto is motor unless data.channels is given
ica: false
after_ica: null
recentre: auto # euclidean, riemann or null; auto is euclidean where the protocol allows it
standardise: auto # sources, subject, moving or false; auto is sources unless re-centred
reflect: true
