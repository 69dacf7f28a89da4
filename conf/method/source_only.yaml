# @package _global_
# A network without an adaptation loss. Every other network's file starts from this one.
defaults:
  - override /encoder: eegnet
  - override /aligner: none
  - override /head: dense

method:
  _target_: eegshift.methods.Network
  ensemble: 1 # train this many networks, from different seeds
  fusion: average # how they are combined; or vote, iterative
  domain_norm: false
  refine_steps: 0
  online: statistics # how it follows a person trial by trial: statistics, entropy or none
  rebalance: false # true, with subject_norm, corrects for unequal classes; or their known shares, as [0.8,0.2]
  mirror: false # true averages each trial's prediction with that of its mirror image
