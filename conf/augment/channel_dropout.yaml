channel_dropout:
  _target_: eegshift.augmentations.ChannelDropout
  probability: 0.1
