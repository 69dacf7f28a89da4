defaults:
  - jdd
  - mmd
  - _self_

jdd:
  weight: 0.1
mmd:
  schedule: constant
