_target_: eegshift.encoders.MSDAN
kernel: 32 # samples
dropout: 0.25
time_bins: ${regime.time_bins} # average the output over time into so many; null keeps every one
