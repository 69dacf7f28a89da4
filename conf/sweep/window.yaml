# @package _global_
# The trial window, for any method.
defaults:
  - custom
  - override /hydra/sweeper/sampler: grid

hydra:
  sweeper:
    params:
      data.window: '[0,2], [0.5,2.5], [1,3], [1.5,3.5], [0,3], [0.5,3.5], [0,3.5]'
