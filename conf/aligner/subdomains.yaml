defaults:
  - class_mmd
  - time_mmd
  - _self_

# The paper gives both terms one weight, so this one follows the other's.
time_mmd:
  weight: ${oc.select:..class_mmd.weight,0.1}
