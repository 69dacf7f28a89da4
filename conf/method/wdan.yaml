# @package _global_
# Wasserstein domain adaptation (She et al. 2023).
defaults:
  - override /encoder: ${wdan_encoder}
  - override /aligner: ${wdan_aligner}
  - override /preprocess: wdan

method:
  _target_: eegshift.methods.Network
  model: {_target_: eegshift.models.WDAN}
  ensemble: 1
  subject_norm: ${regime.subject_norm}
  domain_norm: false
  electrode_start: ${regime.electrode_start}
  refine_steps: 0
optimizer:
  lr: ${regime.wdan.lr}
  anneal: ${regime.wdan.anneal}
trainer:
  default_steps: 400
