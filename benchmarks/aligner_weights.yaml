# Whether an aligner's best weight depends on the number of sources, for docs/few-people.md:
#   eegshift compare benchmarks/aligner_weights.yaml -o outputs/aligner_weights data.root=MNE_DATA
data:
  4 sources: protocol.n_sources=4 +protocol.runs=3
  1 source: protocol.n_sources=1 +protocol.runs=3
rows:
  MSDAN, weight 0: method=msdan aligner.class_mmd.weight=0
  MSDAN, weight 0.1: method=msdan
  MSDAN, weight 1: method=msdan aligner.class_mmd.weight=1
  DANN, weight 0: method=dann aligner.adversarial.weight=0
  DANN, weight 0.1: method=dann
  DANN, weight 1: method=dann aligner.adversarial.weight=1
reference: MSDAN, weight 0.1
seeds: [0]
common: data=physionet data.events={hands:hands,feet:feet} data.subjects=[5,6,7,8,9,10,11,12,13,14,15,16,17,18]
