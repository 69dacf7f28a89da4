# @package _global_
# Liu et al. 2023, one source at a time.
defaults:
  - override /method: dann
  - override /regime: plain
  - override /data: iiib_feedback
  - override /protocol: pairwise_holdout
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
  value: 0.6622
  setting: IIIb, one source, 70/30 target split, 10 repeats
