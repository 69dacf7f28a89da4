# @package _global_
method:
  source_epochs: null
  spread_weights: false
trainer:
  default_steps: 120
