defaults:
  - mmd
  - centre
