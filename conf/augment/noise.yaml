noise:
  _target_: eegshift.augmentations.Noise
  scale: 0.2 # times the standard deviation of each channel in each trial
