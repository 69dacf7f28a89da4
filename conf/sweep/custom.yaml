# @package _global_
# A study over the ranges that you give on the command line. The other presets build on it.
defaults:
  - override /hydra/sweeper: optuna
  - override /hydra/sweeper/sampler: parallel_tpe

sweep:
  objective: stand_in # or information, which needs no labels
  max_targets: null # how many targets a trial averages over; by default all
  prune: true # end a trial once its first subjects put it behind the best one

hydra:
  sweeper:
    direction: maximize
    n_trials: 20 # in total, however often the study is resumed
    n_jobs: 0 # trials at a time; 0 starts one whenever a place is free
