_target_: eegshift.encoders.MSDAN
kernel: 32 # samples
dropout: 0.25
