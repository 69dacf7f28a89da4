# @package _global_
# MSDAN with the class-wise term alone.
defaults:
  - override /encoder: msdan
  - override /head: linear
  - override /preprocess: network_ica
  - override /aligner: class_mmd

method:
  _target_: eegshift.methods.Network
  ensemble: 1
  domain_norm: false
