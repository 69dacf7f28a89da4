defaults:
  - jdd
  - mmd
  - _self_

mmd:
  schedule: constant
