# Optuna's TPE, for a short search whose trials run side by side.
defaults:
  - tpe
  - _self_

n_startup_trials: 5 # drawn at random
constant_liar: true # it keeps away from the values of trials that are still running
