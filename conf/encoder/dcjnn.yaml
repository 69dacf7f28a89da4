_target_: eegshift.encoders.DCJNN
activation: relu # or softplus
dropout: 0.2
