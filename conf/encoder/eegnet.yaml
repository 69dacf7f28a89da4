_target_: eegshift.encoders.EEGNet
filters: 8
kernel: 32 # samples
depth: 2
dropout: 0.25
time_bins: 3 # average the output over time into so many; null keeps every one
