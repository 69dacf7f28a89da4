# @package _global_
# The top of DAMSDAF's schedule.
defaults:
  - custom
  - override /method: damsdaf

hydra:
  sweeper:
    params:
      aligner.mmd.weight: tag(log, interval(0.01, 10.0))
