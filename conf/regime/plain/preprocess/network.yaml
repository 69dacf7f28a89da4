channels: all
recentre: null
standardise: sources
reflect: false
