# The 2b copy's train split joins. The seed draws the study's own four sources, and who joins them.
rows:
  Own sources alone: protocol.pooled_weight=0
  Pooled alike: protocol.pooled_weight=1
  Pooled, weight chosen: protocol.pooled_weight=auto
reference: Own sources alone
common: >-
  method=tangent_ensemble protocol.n_sources=4
  source_data.files.sessions=[1,2,3]
seeds: [0, 1, 2]
