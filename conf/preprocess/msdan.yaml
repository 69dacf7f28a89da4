# As network, but regime=plain adds the paper's ICA.
defaults:
  - network
