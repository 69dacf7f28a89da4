# @package _global_
# Your own LightningModule: method=custom method.model._target_=my_lab.Mine. See docs/extending.md.
method:
  _target_: eegshift.methods.Custom
  model:
    _target_: ??? # add its other arguments, as in +method.model.weight=0.1
  ensemble: 1 # train this many networks, from different seeds
  fusion: average # how they are combined; or vote, iterative
  subject_norm: null # true gives it per-person batch norm; auto does so where the protocol shows the target
  online: statistics # how it follows a person trial by trial: statistics, entropy or none
  rebalance: false # true, with subject_norm, corrects for clearly unequal classes; or their known shares, as [0.8,0.2]
  mirror: false # true averages each trial's prediction with that of its mirror image
