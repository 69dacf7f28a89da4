defaults:
  - wasserstein
  - _self_

wasserstein:
  lr: 5.0e-4
