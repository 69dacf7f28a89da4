# @package _global_
# Class-wise and time-wise MMD (Chen et al. 2022).
defaults:
  - override /encoder: msdan
  - override /head: linear
  - override /preprocess: msdan
  - override /aligner: subdomains

method:
  _target_: eegshift.methods.Network
  model: {_target_: eegshift.models.MSDAN}
  ensemble: 1
  subject_norm: ${regime.subject_norm}
  domain_norm: false
  electrode_start: ${regime.electrode_start}
  refine_steps: 0
