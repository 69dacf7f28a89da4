# @package _global_
# The top and the gamma of MSDAN's schedule, and the window. The time-wise term follows the class-wise one.
defaults:
  - custom
  - override /method: msdan

hydra:
  sweeper:
    params:
      aligner.class_mmd.weight: tag(log, interval(0.01, 10.0))
      callbacks.progressive.gamma: tag(log, interval(1.0, 30.0))
      data.window: '[0,3.5], [0.5,3.5], [0,2.5], [0.5,2.5], [1,3.5]'
