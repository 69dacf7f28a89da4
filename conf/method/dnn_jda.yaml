# @package _global_
# JDA and the nearest neighbour, on the features of MSDAN's network trained without adaptation.
defaults:
  - override /encoder: msdan
  - override /head: linear
  - override /preprocess: msdan

method:
  _target_: eegshift.baselines.NetworkJda
  rounds: 10
  n_components: 100
  penalty: 1.0
