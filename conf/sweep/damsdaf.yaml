# @package _global_
# The top and the gamma of DAMSDAF's schedule, and the window.
defaults:
  - custom
  - override /method: damsdaf

hydra:
  sweeper:
    params:
      aligner.mmd.weight: tag(log, interval(0.01, 10.0))
      callbacks.progressive.gamma: tag(log, interval(1.0, 30.0))
      data.window: '[0,3.5], [0.5,3.5], [0,2.5], [0.5,2.5], [1,3.5]'
