# @package _global_
# Wasserstein domain adaptation (She et al. 2023).
defaults:
  - source_only
  - override /encoder: wdan
  - override /head: dense
  - override /aligner: wasserstein
  - override /preprocess: wdan

method:
  model: {_target_: eegshift.models.WDAN}
trainer:
  default_steps: 400
