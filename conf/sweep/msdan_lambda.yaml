# @package _global_
# The top of MSDAN's schedule. The time-wise term follows the class-wise one.
defaults:
  - custom
  - override /method: msdan

hydra:
  sweeper:
    params:
      aligner.class_mmd.weight: tag(log, interval(0.01, 10.0))
