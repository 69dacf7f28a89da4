# @package _global_
# MMD and a centre loss, on MSDAN's network.
defaults:
  - override /encoder: msdan
  - override /head: linear
  - override /preprocess: network_ica
  - override /aligner: ddan

method:
  _target_: eegshift.methods.Network
  ensemble: 1
  domain_norm: false
