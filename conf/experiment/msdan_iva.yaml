# @package _global_
# Chen et al. 2022, section IV.
defaults:
  - override /method: msdan
  - override /regime: plain
  - override /data: iva
  - override /protocol: pairwise
  - override /preprocess: msdan_paper

oracle: true
batch_size: 32
trainer:
  max_epochs: 400
optimizer:
  anneal: false
  name: sgd
  lr: 1.0e-3
  weight_decay: 0.01
data:
  quality: false
claim:
  paper: Chen et al. 2022
  metric: accuracy
  value: 0.8261
  setting: IVa, mean of 20 pairs, best epoch by target accuracy
