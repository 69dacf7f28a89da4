# @package _global_
# A DANN per source, fused at test time (Liu et al. 2023).
defaults:
  - override /aligner: adversarial

method:
  _target_: eegshift.methods.PerSource
  ensemble: 1
  domain_norm: false
  fusion: iterative # or average, vote
  fusion_iterations: 10
  fusion_floor: 0.8
batch_size: 16
trainer:
  default_steps: 200 # for each source
