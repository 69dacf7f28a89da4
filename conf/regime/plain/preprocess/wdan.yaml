defaults:
  - network
  - _self_

standardise: moving
