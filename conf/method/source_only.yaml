# @package _global_
# A network without an adaptation loss. Every other network's file starts from this one.
method:
  _target_: eegshift.methods.Network
  ensemble: 1 # average this many seeds
  subject_norm: ${regime.subject_norm}
  domain_norm: false
  electrode_start: ${regime.electrode_start}
  refine_steps: 0
  online: statistics # how it follows a person trial by trial: statistics, entropy or none
  rebalance: false # true, with subject_norm, corrects for unequal classes; or their known shares, as [0.8,0.2]
