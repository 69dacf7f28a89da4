defaults:
  - network
