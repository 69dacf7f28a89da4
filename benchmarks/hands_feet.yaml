# Both hands against both feet, for docs/methods/default.md:
#   eegshift compare benchmarks/hands_feet.yaml -o outputs/hands_feet data.root=MNE_DATA
data:
  13 sources: data=physionet
  4 sources: data=physionet protocol.n_sources=4 +protocol.runs=3
  1 source: data=physionet protocol.n_sources=1 +protocol.runs=3
rows:
  Default: method=tangent_ensemble
  Fixed penalty: method=tangent_ensemble method.ample_seconds=0
  Release 0.2.0: >-
    method=tangent_ensemble method.reflect=sides method.overall_power=true
    method.co_train_all_classes=false method.check_agreement=false method.ample_seconds=0
  Tangent space: method=tangent_lr
  Re-centred CSP: method=ea_csp_lda
reference: Default
seeds: [0]
common: data.events={hands:hands,feet:feet} data.subjects=[5,6,7,8,9,10,11,12,13,14,15,16,17,18]
