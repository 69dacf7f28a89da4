# @package _global_
# TCA is JDA's first round.
defaults:
  - dnn_jda

method:
  rounds: 1
