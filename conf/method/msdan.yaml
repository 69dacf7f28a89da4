# @package _global_
# Class-wise and time-wise MMD (Chen et al. 2022).
defaults:
  - override /encoder: msdan
  - override /head: linear
  - override /preprocess: network_ica
  - override /aligner: subdomains

method:
  _target_: eegshift.methods.Network
  ensemble: 1
  domain_norm: false
