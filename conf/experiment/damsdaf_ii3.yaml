# @package _global_
# Xu and Li 2022, dataset 1 to dataset 3. Both are cut to the 0-4 s that they share.
defaults:
  - override /method: damsdaf
  - override /regime: plain
  - override /preprocess: damsdaf_paper # with ResNet-50
  - override /data: ii3
  - override /data@source_data: iv2b
  - override /protocol: cross_dataset_calibrated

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
claim:
  paper: Xu and Li 2022
  metric: accuracy
  value: 0.8957
  setting: 2b to II-III (0-6 s; the preset takes 0-4 s), with labelled target trials, sources chosen on the test set
