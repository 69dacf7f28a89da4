# @package _global_
# Xu and Li 2022, Table 3: one source at a time.
defaults:
  - damsdaf_iv2a
  - override /method: dassdaf
  - override /protocol: pairwise_calibrated

data:
  quality: false
claim:
  value: 0.666
  setting: 2a on three channels, with labelled target trials, mean over single sources
