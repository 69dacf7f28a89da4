defaults:
  - wdan
  - _self_

normalise: false
