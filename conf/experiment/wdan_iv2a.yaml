# @package _global_
# She et al. 2023.
defaults:
  - override /method: wdan
  - override /regime: plain
  - override /data: iv2a
  - override /protocol: loso_official
  - override /preprocess: wdan_paper

encoder:
  normalise: false
aligner:
  wasserstein: {lr: 5.0e-4}
batch_size: 64
trainer:
  max_epochs: 50 # the paper trains "until convergence"
optimizer:
  lr: 5.0e-4
  anneal: false
data:
  quality: false
claim:
  paper: She et al. 2023
  metric: accuracy
  value: 0.776
  setting: 2a, official split, leave one subject out
