wasserstein:
  _target_: eegshift.aligners.Wasserstein
  weight: 0.01 # mu
  schedule: constant
  penalty: 10.0 # lambda
  critic_steps: 5
  hidden: 64
  lr: 3.0e-3
