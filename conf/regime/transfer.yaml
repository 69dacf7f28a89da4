# @package _global_
# The defaults, as the other files give them. docs/training.md says why they depart from the papers.
