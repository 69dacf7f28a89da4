_target_: eegshift.encoders.TSMNet
temporal_filters: 4
kernel: 25
spatial_filters: 40
size: 20
