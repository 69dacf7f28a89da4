# @package _global_
# DANN on the pooled sources: MTDANN-c of Liu et al. 2023.
defaults:
  - source_only
  - override /encoder: eegnet
  - override /head: dense
  - override /aligner: adversarial

method:
  model: {_target_: eegshift.models.DANN}
