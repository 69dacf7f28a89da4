# @package _global_
# DANN's lambda, the weight of the domain loss.
defaults:
  - custom
  - override /method: dann

hydra:
  sweeper:
    params:
      aligner.adversarial.weight: tag(log, interval(0.01, 10.0))
