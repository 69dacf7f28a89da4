_target_: eegshift.encoders.DCJNN
activation: relu # or softplus
dropout: 0.2
time_bins: 3 # average the output over time into so many; null keeps every one
temporal_dropout: false
normalise: auto # a last batch norm; auto adds it for 1,500 training trials or more
