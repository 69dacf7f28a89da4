# @package _global_
# Wasserstein domain adaptation (She et al. 2023).
defaults:
  - override /encoder: wdan
  - override /aligner: wasserstein
  - override /preprocess: network_moving

method:
  _target_: eegshift.methods.Network
  ensemble: 1
  domain_norm: false
optimizer:
  lr: 1.0e-2
  anneal: true # a steady rate leaves the last step noisy
trainer:
  default_steps: 400
