name: one_cycle # optimizer.lr is its peak
pct_start: 0.3
cycle_momentum: false
