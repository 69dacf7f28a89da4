# 2a as the DCJNN paper takes it.
defaults:
  - iv2a
  - _self_

window: [0.5, 5.0]
sessions: [1]
