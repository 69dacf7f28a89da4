name: cross_dataset
n_sources: null # all; or how many to draw for each fold
class_shares: null # as recorded; or proportions to thin the target to, such as [0.8,0.2]
