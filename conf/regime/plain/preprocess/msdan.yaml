defaults:
  - network
  - _self_

ica: true
