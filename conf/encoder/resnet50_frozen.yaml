defaults:
  - resnet50
  - _self_

frozen: true
grid: [3, 2] # a row for each of C3, Cz and C4
