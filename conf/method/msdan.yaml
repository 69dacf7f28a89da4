# @package _global_
# Class-wise and time-wise MMD (Chen et al. 2022).
defaults:
  - source_only
  - override /encoder: msdan
  - override /head: linear
  - override /preprocess: msdan
  - override /aligner: subdomains

method:
  model: {_target_: eegshift.models.MSDAN}
