# @package _global_
# The seconds over which WDAN takes each variance.
defaults:
  - custom
  - override /method: wdan
  - override /hydra/sweeper/sampler: grid

hydra:
  sweeper:
    params:
      encoder.variance_window: 0.1, 0.25, 0.5, 0.75, 1.0, 1.5, 2.0
