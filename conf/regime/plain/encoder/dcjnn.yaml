normalise: false
