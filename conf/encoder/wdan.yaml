_target_: eegshift.encoders.WDAN
depth: 8
variance_window: 1.0 # seconds
attention: paper # or electrodes
log_variance: true
normalise: true # batch norm on the variances; the paper has none
dropout: 0.5
bands: auto # or narrow, broad; auto is broad on more channels than depth
