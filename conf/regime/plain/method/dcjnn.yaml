# @package _global_
aligner:
  mmd: {weight: 0.1}
optimizer:
  lr: 1.0e-3
trainer:
  default_steps: 400
