_target_: eegshift.encoders.EEGNet
filters: 8
kernel: 32 # samples
depth: 2
dropout: 0.25
