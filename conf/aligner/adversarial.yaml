adversarial:
  _target_: eegshift.aligners.Adversarial
  weight: ${regime.adversarial.weight}
  schedule: ${regime.adversarial.schedule}
  hidden: 100
  dropout: 0.25
