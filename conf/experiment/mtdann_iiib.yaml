# @package _global_
# Liu et al. 2023, all sources fused.
defaults:
  - override /method: mtdann
  - override /regime: plain
  - override /data: iiib_feedback
  - override /protocol: loso_holdout
  - override /preprocess: mtdann_paper

batch_size: 16
optimizer:
  anneal: false
  lr: 1.0e-3
trainer:
  max_epochs: 100 # not given in the paper
preprocess:
  window: [1.0, 5.0]
data:
  quality: false
claim:
  paper: Liu et al. 2023
  metric: balanced_accuracy
  value: 0.7032
  setting: IIIb, all sources fused, 70/30 target split, 10 repeats
