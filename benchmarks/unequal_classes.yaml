# Networks on a target whose classes are unequal, for docs/few-people.md:
#   eegshift compare benchmarks/unequal_classes.yaml -o outputs/unequal data=files data.path=IV2B 'data.sessions=[4,5]'
# Under protocol=grouped, every cell of a network starts from the same weights.
data:
  Equal: protocol=grouped
  Mostly left: protocol=grouped protocol.class_shares=[0.8,0.2]
  Mostly right: protocol=grouped protocol.class_shares=[0.2,0.8]
rows:
  EEGNet, off: method=source_only
  EEGNet: method=source_only method.rebalance=true
  EEGNet, told mostly left: method=source_only method.rebalance=[0.8,0.2]
  EEGNet, told mostly right: method=source_only method.rebalance=[0.2,0.8]
  MSDAN, off: method=msdan
  MSDAN: method=msdan method.rebalance=true
  MSDAN, told mostly left: method=msdan method.rebalance=[0.8,0.2]
  MSDAN, told mostly right: method=msdan method.rebalance=[0.2,0.8]
  Default, off: method=tangent_ensemble method.rebalance=false
  Default: method=tangent_ensemble
reference: EEGNet
seeds: [0]
common: protocol.groups=3 data.quality=false
