# What the papers' presets start from: nothing is added to their filters.
defaults:
  - network
  - _self_

channels: all
recentre: null
standardise: false
reflect: false
