# IIIb as the MTDANN paper takes it, to the end of the feedback.
defaults:
  - iiib
  - _self_

window: [1.0, 5.0]
