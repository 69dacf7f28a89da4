defaults:
  - network
  - _self_

window: [0.5, 3.5]
