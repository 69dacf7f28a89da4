defaults:
  - paper
  - _self_

# The wavelets do the filtering, and each image is scaled by itself.
steps:
  bandpass: null
  resample: null
