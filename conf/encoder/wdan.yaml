_target_: eegshift.encoders.WDAN
depth: 8
variance_window: 1.0 # seconds
attention: paper # or electrodes
log_variance: ${regime.wdan.log_variance}
normalise: true # batch norm on the variances; the paper has none
dropout: ${regime.wdan.dropout}
bands: ${oc.select:regime.wdan.bands,narrow} # or broad; auto is broad on more channels than depth
