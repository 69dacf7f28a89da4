# @package _global_
# MMD and a centre loss, on MSDAN's network.
defaults:
  - source_only
  - override /encoder: msdan
  - override /head: linear
  - override /preprocess: msdan
  - override /aligner: ddan
