# @package _global_
# Deep CORAL, on MSDAN's network.
defaults:
  - override /encoder: msdan
  - override /head: linear
  - override /preprocess: msdan
  - override /aligner: coral

method:
  _target_: eegshift.methods.Network
  ensemble: 1
  subject_norm: ${regime.subject_norm}
  domain_norm: false
  electrode_start: ${regime.electrode_start}
  refine_steps: 0
