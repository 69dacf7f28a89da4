defaults:
  - network
  - _self_

ica: ${regime.ica}
