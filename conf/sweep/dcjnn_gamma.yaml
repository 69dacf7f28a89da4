# @package _global_
# DCJNN's two gammas, for the joint and the marginal discrepancy.
defaults:
  - custom
  - override /method: dcjnn

hydra:
  sweeper:
    params:
      aligner.jdd.weight: tag(log, interval(0.01, 10.0))
      aligner.mmd.weight: tag(log, interval(0.01, 10.0))
