defaults:
  - class_mmd
  - time_mmd
  - _self_

# The paper gives both terms one weight.
time_mmd:
  weight: ${..class_mmd.weight}
