# @package _global_
# A DANN per source, fused at test time (Liu et al. 2023).
defaults:
  - override /aligner: adversarial

method:
  _target_: eegshift.methods.PerSource
  ensemble: 1
  subject_norm: ${regime.subject_norm}
  domain_norm: false
  electrode_start: ${regime.electrode_start}
  refine_steps: 0
  source_epochs: ${regime.source_epochs}
  fusion: iterative # or average, vote
  fusion_iterations: 10
  fusion_floor: 0.8
batch_size: ${regime.mtdann.batch_size}
trainer:
  default_steps: ${regime.mtdann.steps} # for each source, with its pooled start
