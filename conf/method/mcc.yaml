# @package _global_
# Minimum class confusion (Jin et al. 2020), at the weight and temperature of Li et al. 2024's EEG benchmark.
defaults:
  - source_only
  - override /head: linear
  - override /aligner: mcc_paper
