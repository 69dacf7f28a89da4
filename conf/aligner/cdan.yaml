cdan:
  _target_: eegshift.aligners.ConditionalAdversarial
  weight: 1.0
  schedule: progressive
  hidden: 100
  dropout: 0.25
