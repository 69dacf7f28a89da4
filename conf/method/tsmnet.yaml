# @package _global_
# Covariances normalised by person on the SPD manifold (Kobler et al. 2022). Needs the spd extra.
defaults:
  - override /encoder: tsmnet
  - override /head: linear

method:
  _target_: eegshift.methods.Network
  ensemble: 1
  subject_norm: auto # it is the method, so it stays under an experiment's regime
  domain_norm: false
  electrode_start: false
  refine_steps: 0
batch_size: 50 # ten trials each of five people
optimizer:
  lr: 1.0e-3
