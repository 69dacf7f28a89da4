defaults:
  - tangent_ensemble
  - _self_
window: [0.5, 4.0]
