name: within_subject
class_shares: null # as recorded; or proportions to thin the target to, such as [0.8,0.2]
