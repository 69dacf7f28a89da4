# @package _global_
# WDAN's gradient penalty lambda, its constant alignment weight mu, and the window.
defaults:
  - custom
  - override /method: wdan

hydra:
  sweeper:
    params:
      aligner.wasserstein.penalty: tag(log, interval(0.1, 100.0))
      aligner.wasserstein.weight: tag(log, interval(0.001, 1.0))
      data.window: '[0,3.5], [0.5,3.5], [0,2.5], [0.5,2.5], [1,3.5]'
