# Left hand against right from few sources. docs/methods/pretrained.md gives the commands, which name the data.
data:
  2 sources: protocol.n_sources=2 +protocol.runs=3
  5 sources: protocol.n_sources=5 +protocol.runs=3
rows:
  From pretrained: method=from_pretrained
  Pretrained: method=pretrained
  Default: method=tangent_ensemble
reference: From pretrained
seeds: [0]
