name: optuna
best_params:
  data.window: '[0.2,1.2]'
best_value: 1.0
