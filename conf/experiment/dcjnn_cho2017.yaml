# @package _global_
# Zhao et al. 2020, GigaDataset.
defaults:
  - override /method: dcjnn
  - override /regime: plain
  - override /data: cho2017_six
  - override /protocol: loso
  - override /preprocess: dcjnn_paper_cho2017

batch_size: 32
optimizer:
  anneal: false
  lr: 1.0e-3
trainer:
  max_epochs: 200
method:
  search:
    jdd: [0.01, 0.1, 0.2, 0.5, 1, 2, 5, 10, 20]
    mmd: [0.01, 0.1, 0.2, 0.5, 1, 2, 5, 10, 20]
data:
  quality: false
claim:
  paper: Zhao et al. 2020
  metric: accuracy
  value: 0.765
  setting: Cho2017, six subjects, leave one subject out
