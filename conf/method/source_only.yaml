# @package _global_
# A network trained on the sources alone.
method:
  _target_: eegshift.methods.Network
  ensemble: 1
  domain_norm: false
