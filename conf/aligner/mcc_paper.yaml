defaults:
  - mcc
  - _self_

mcc:
  schedule: constant
