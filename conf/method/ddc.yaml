# @package _global_
# Deep domain confusion, on MSDAN's network.
defaults:
  - source_only
  - override /encoder: msdan
  - override /head: linear
  - override /preprocess: msdan
  - override /aligner: mmd
