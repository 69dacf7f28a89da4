adversarial:
  _target_: eegshift.aligners.Adversarial
  weight: 0.1
  schedule: progressive
  hidden: 100
  dropout: 0.25
