name: step
interval: epoch
step_size: 10
gamma: 0.1
