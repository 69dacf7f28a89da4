name: grouped
groups: 5 # people are held out in this many groups
adaptation_length: 0.05 # a network's batches with each target, as a share of those of its group's start
adaptation_rate: 0.3 # their learning rate, as a multiple of the start's
n_sources: null # all; or how many to draw for each group
class_shares: null # as recorded; or proportions to thin the target to, such as [0.8,0.2]
