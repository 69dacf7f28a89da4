# @package _global_
defaults:
  - override /preprocess: tangent_ensemble
method:
  _target_: eegshift.tangent_ensemble.TangentEnsemble
  bands: [[8, 30], [8, 11], [11, 14], [14, 20], [20, 30]]
  n_windows: 2
  onset: 0.2
  channel_sets: [all, ten_twenty, sensorimotor]
  dense_pairs: true
  n_components: 0
  pair_weight: 1
  unit_length: true
  penalty: 0.006
  ample_seconds: 3000 # sources with less signal in all get simpler weights; 0 turns that off
  reflect: true # or false; sides reflects only if the classes include a left and a right
  overall_power: auto # true or false; auto keeps it for rest, and for left against right
  shortest_window: 0.5 # seconds
  joint: true
  weigh_views: false
  co_training: 0.7
  co_train_all_classes: true # false refines only the boundary between left and right
  check_agreement: true # co-train only as far as the windows of a trial agree
  rebalance: true
  calibration: 0.7
