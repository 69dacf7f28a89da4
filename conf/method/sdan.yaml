# @package _global_
# MSDAN with the class-wise term alone.
defaults:
  - source_only
  - override /encoder: msdan
  - override /head: linear
  - override /preprocess: msdan
  - override /aligner: class_mmd
