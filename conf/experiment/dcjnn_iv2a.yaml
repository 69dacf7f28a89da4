# @package _global_
# Zhao et al. 2020, GrazA.
defaults:
  - override /method: dcjnn
  - override /regime: plain
  - override /data: iv2a_first_session
  - override /protocol: loso
  - override /preprocess: dcjnn_paper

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
  value: 0.696
  setting: 2a, four classes, leave one subject out
