name: online
warm_up: null # none; or how many of the first trials are shown unlabelled in training, and not scored
n_sources: null # all; or how many to draw for each fold
class_shares: null # as recorded; or proportions to thin the target to, such as [0.8,0.2]
