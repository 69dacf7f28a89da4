_target_: eegshift.encoders.MSDAN
filters: 8
kernel: 32 # samples
spatial_filters: 16
second_filters: 16
second_kernel: 16
dropout: 0.25
time_bins: 3 # average the output over time into so many; null keeps every one
