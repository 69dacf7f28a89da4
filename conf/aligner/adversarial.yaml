adversarial:
  _target_: eegshift.aligners.Adversarial
  weight: 1.0
  schedule: constant
  hidden: 100
  dropout: 0.25
