defaults:
  - paper
  - _self_
  # For DAMSDAF. Every other method names its own encoder, which wins.
  - override /encoder@_global_.encoder: resnet50

# The wavelets do the filtering, and each image is scaled by itself.
steps:
  bandpass: null
  resample: null
