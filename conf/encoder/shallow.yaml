_target_: eegshift.encoders.ShallowConvNet
filters: 40
dropout: 0.5
