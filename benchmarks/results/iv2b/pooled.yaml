# PhysioNet 1-40 join. The seed draws the study's own four sources, and who joins them.
rows:
  Own sources alone: protocol.pooled_weight=0
  Pooled alike: protocol.pooled_weight=1
  Pooled, weight chosen: protocol.pooled_weight=auto
reference: Own sources alone
common: >-
  method=tangent_ensemble protocol.n_sources=4
  source_data.physionet.subjects=[1,2,3,4,5,6,7,8,9,10,11,12,13,14,15,16,17,18,19,20,21,22,23,24,25,26,27,28,29,30,31,32,33,34,35,36,37,38,39,40]
seeds: [0, 1, 2]
