# @package _global_
# Covariances normalised by person on the SPD manifold (Kobler et al. 2022). Needs the spd extra.
defaults:
  - source_only
  - override /encoder: tsmnet
  - override /head: linear

method:
  subject_norm: auto # it is the method, so it stays under regime=plain
  electrode_start: false
batch_size: 50 # ten trials each of five people
optimizer:
  lr: 1.0e-3
