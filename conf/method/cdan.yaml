# @package _global_
# The conditional domain-adversarial network (Long et al. 2018), without its entropy conditioning.
defaults:
  - source_only
  - override /head: linear
  - override /aligner: cdan
