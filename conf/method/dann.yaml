# @package _global_
# DANN on the pooled sources: MTDANN-c of Liu et al. 2023.
defaults:
  - override /aligner: adversarial

method:
  _target_: eegshift.methods.Network
  model: {_target_: eegshift.models.DANN}
  ensemble: 1
  subject_norm: ${regime.subject_norm}
  domain_norm: false
  electrode_start: ${regime.electrode_start}
  refine_steps: 0
