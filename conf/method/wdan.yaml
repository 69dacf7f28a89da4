# @package _global_
# Wasserstein domain adaptation (She et al. 2023).
defaults:
  - source_only
  - override /encoder: ${wdan_encoder}
  - override /aligner: ${wdan_aligner}
  - override /preprocess: wdan

method:
  model: {_target_: eegshift.models.WDAN}
optimizer:
  lr: ${regime.wdan.lr}
  anneal: ${regime.wdan.anneal}
trainer:
  default_steps: 400
