defaults:
  - wdan
  - _self_

log_variance: false
normalise: false
dropout: 0.0
bands: narrow
