# Networks on a target whose classes are unequal, for docs/few-people.md:
#   eegshift compare benchmarks/unequal_classes.yaml -o outputs/unequal data=files data.path=IV2B 'data.sessions=[4,5]'
# Under protocol=grouped, every cell of a network starts from the same weights.
data:
  Equal: protocol=grouped
  Mostly left: protocol=grouped protocol.class_shares=[0.8,0.2]
  Mostly right: protocol=grouped protocol.class_shares=[0.2,0.8]
rows:
  EEGNet: method=source_only
  EEGNet, rebalanced: method=source_only method.rebalance=true
  MSDAN: method=msdan
  MSDAN, rebalanced: method=msdan method.rebalance=true
reference: EEGNet
seeds: [0]
common: protocol.groups=3 data.quality=false
