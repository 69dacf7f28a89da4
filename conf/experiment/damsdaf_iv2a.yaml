# @package _global_
# Xu and Li 2022, dataset 2.
defaults:
  - override /method: damsdaf
  - override /regime: plain
  - override /protocol: calibrated
  - override /preprocess: damsdaf_paper # with ResNet-50
  - override /data: iv2a

protocol:
  runs: 10
batch_size: 24
trainer:
  max_steps: 10000
optimizer:
  name: sgd
  lr: 0.01
  anneal: true
method:
  weight_image_size: 224
data:
  quality: false
  channels: [C3, Cz, C4]
preprocess:
  window: [1.0, 4.0]
claim:
  paper: Xu and Li 2022
  metric: accuracy
  value: 0.6945
  setting: 2a on three channels, with labelled target trials, sources chosen on the test set
