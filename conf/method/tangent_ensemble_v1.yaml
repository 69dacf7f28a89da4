# @package _global_
# The default method of release 0.1.0.
defaults:
  - override /preprocess: tangent_ensemble_v1
method:
  _target_: eegshift.tangent_ensemble.TangentEnsemble
  bands: [[8, 30], [8, 13], [13, 30], [8, 11], [11, 14], [14, 20], [20, 30]]
  n_windows: 2
  channel_sets: [all, ten_twenty, sensorimotor, hands_and_feet]
  n_components: 12
  pair_weight: 0.4
  unit_length: true
  penalty: 0.02
  ample_seconds: 0
  reflect: sides
  overall_power: true
  shortest_window: 0
  weigh_views: true
  co_training: 0.7
  co_train_all_classes: false
  check_agreement: false
  rebalance: true
  calibration: 0.5
  onset: 0
  joint: false
  dense_pairs: false
