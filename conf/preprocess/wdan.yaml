defaults:
  - network
  - _self_

standardise: ${regime.wdan.standardise}
