# @package _global_
# A DANN per source, fused at test time (Liu et al. 2023).
defaults:
  - source_only
  - override /aligner: adversarial

method:
  _target_: eegshift.methods.PerSource
  source_epochs: ${regime.source_epochs}
  fusion: iterative # or average, vote
  fusion_iterations: 10
  fusion_floor: 0.8
batch_size: ${regime.mtdann.batch_size}
trainer:
  default_steps: ${regime.mtdann.steps} # for each source, with its pooled start
