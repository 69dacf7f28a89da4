name: cosine
eta_min: 0.0
