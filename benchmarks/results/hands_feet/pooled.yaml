# Other people join with the wrong labels. The seed draws the study's own four sources, and who joins them.
rows:
  Own sources alone: protocol.pooled_weight=0
  Pooled alike: protocol.pooled_weight=1
  Pooled, weight chosen: protocol.pooled_weight=auto
reference: Own sources alone
common: >-
  method=tangent_ensemble protocol.n_sources=4
  +preprocess.channels=motor source_data.physionet.events={left_hand:hands,right_hand:feet}
  source_data.physionet.subjects=[21,22,23,24,25,26,27,28,29,30,31,32,33,34,35,36,37,38,39,40]
seeds: [0, 1, 2]
