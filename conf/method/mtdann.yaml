# @package _global_
# A DANN per source, fused at test time (Liu et al. 2023).
defaults:
  - source_only
  - override /encoder: eegnet
  - override /head: dense
  - override /aligner: adversarial

method:
  _target_: eegshift.methods.PerSource
  source_epochs: 2 # of each source, after a start on all of them; null trains each from nothing
  fusion: iterative # or average, vote
  fusion_iterations: 100 # at most; it ends when the weights have converged
