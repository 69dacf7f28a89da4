# @package _global_
# WDAN's gradient penalty lambda, with its alignment weight mu.
defaults:
  - custom
  - override /method: wdan

hydra:
  sweeper:
    params:
      aligner.wasserstein.penalty: tag(log, interval(0.1, 100.0))
      aligner.wasserstein.weight: tag(log, interval(0.001, 1.0))
