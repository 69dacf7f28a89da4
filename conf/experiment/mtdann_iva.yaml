# @package _global_
# Liu et al. 2023, all sources fused.
defaults:
  - override /method: mtdann
  - override /regime: plain
  - override /data: iva
  - override /protocol: loso_holdout
  - override /preprocess: mtdann_paper

batch_size: 16
optimizer:
  anneal: false
  lr: 1.0e-3
trainer:
  max_epochs: 100 # not given in the paper
data:
  quality: false
claim:
  paper: Liu et al. 2023
  metric: balanced_accuracy
  value: 0.8405
  setting: IVa, all sources fused, 70/30 target split, 10 repeats
