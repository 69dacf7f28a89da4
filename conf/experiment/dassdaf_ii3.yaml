# @package _global_
# Xu and Li 2022, Table 3: one source at a time.
defaults:
  - damsdaf_ii3
  - override /method: dassdaf
  - override /protocol: pairwise_cross_dataset_calibrated

data:
  quality: false
claim:
  value: 0.798
  setting: 2b to II-III (0-6 s; the preset takes 0-4 s), with labelled target trials, mean over single sources
