# @package _global_
method:
  source_epochs: null
batch_size: 16
trainer:
  default_steps: 200
