# The six subjects of the DCJNN paper.
defaults:
  - cho2017
  - _self_

subjects: [2, 9, 11, 13, 21, 36]
