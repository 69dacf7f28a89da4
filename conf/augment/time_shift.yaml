time_shift:
  _target_: eegshift.augmentations.TimeShift
  max_seconds: 0.25
