# @package _global_
# Deep domain confusion, on MSDAN's network.
defaults:
  - override /encoder: msdan
  - override /head: linear
  - override /preprocess: network_ica
  - override /aligner: mmd

method:
  _target_: eegshift.methods.Network
  ensemble: 1
  domain_norm: false
