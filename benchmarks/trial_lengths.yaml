# Both hands against both feet in short and long trials, for docs/methods/default.md:
#   eegshift compare benchmarks/trial_lengths.yaml -o outputs/trial_lengths data.root=MNE_DATA
# The imagery ends at 4 s, so the longest trials run on into rest.
data:
  0.5-1.5 s: data.window=[0.5,1.5]
  1.5-2.75 s: data.window=[1.5,2.75]
  2.75-4 s: data.window=[2.75,4]
  0-8 s: data.window=[0,8]
rows:
  Default: method=tangent_ensemble
  Fixed penalty: method=tangent_ensemble method.ample_seconds=0
  Release 0.2.0: >-
    method=tangent_ensemble method.reflect=sides method.overall_power=true method.shortest_window=0
    method.co_train_all_classes=false method.check_agreement=false method.ample_seconds=0
  Tangent space: method=tangent_lr
  Re-centred CSP: method=ea_csp_lda
reference: Default
seeds: [0]
common: >-
  data=physionet data.events={hands:hands,feet:feet} data.subjects=[5,6,7,8,9,10,11,12,13,14,15,16,17,18]
  data.channels=[FC3,FC1,FCz,FC2,FC4,C3,C1,Cz,C2,C4,CP3,CP1,CPz,CP2,CP4] protocol.n_sources=8 +protocol.runs=2
