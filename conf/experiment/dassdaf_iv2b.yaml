# @package _global_
# Xu and Li 2022, Table 3: one source at a time.
defaults:
  - damsdaf_iv2b
  - override /method: dassdaf
  - override /protocol: pairwise_calibrated

data:
  quality: false
claim:
  value: 0.8607
  setting: 2b, with labelled target trials, mean over single sources
