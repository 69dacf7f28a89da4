pseudo_label:
  _target_: eegshift.aligners.PseudoLabel
  weight: 0.5
  schedule: progressive
  confidence: 0.9
