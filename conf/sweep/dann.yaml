# @package _global_
# DANN's lambda, the gamma of its schedule, and the window.
defaults:
  - custom
  - override /method: dann

hydra:
  sweeper:
    params:
      aligner.adversarial.weight: tag(log, interval(0.01, 10.0))
      callbacks.progressive.gamma: tag(log, interval(1.0, 30.0))
      data.window: '[0,3.5], [0.5,3.5], [0,2.5], [0.5,2.5], [1,3.5]'
