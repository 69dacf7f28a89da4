# @package _global_
# DANN on the pooled sources: MTDANN-c of Liu et al. 2023.
defaults:
  - override /aligner: adversarial

method:
  _target_: eegshift.methods.Network
  ensemble: 1
  domain_norm: false
