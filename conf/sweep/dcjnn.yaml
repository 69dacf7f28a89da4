# @package _global_
# DCJNN's two gammas, which are constant weights, and the window.
defaults:
  - custom
  - override /method: dcjnn

hydra:
  sweeper:
    params:
      aligner.jdd.weight: tag(log, interval(0.01, 10.0))
      aligner.mmd.weight: tag(log, interval(0.01, 10.0))
      data.window: '[0,2], [0.5,2.5], [1,3], [1.5,3.5], [0.5,3.5]'
