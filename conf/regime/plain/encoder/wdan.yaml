log_variance: false
dropout: 0.0
bands: narrow
