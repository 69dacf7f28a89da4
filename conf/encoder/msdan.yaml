_target_: eegshift.encoders.MSDAN
filters: 8
kernel: 32 # samples
spatial_filters: 16
second_filters: 16
second_kernel: 16
dropout: 0.25
time_bins: auto # the output is averaged into so many; auto is 1 under 500 training trials, else 3; null keeps all
