# As network, but regime=plain adds the paper's moving standardisation.
defaults:
  - network
