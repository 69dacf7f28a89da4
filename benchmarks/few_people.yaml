# The five papers' networks on tasks like IVa's, for docs/few-people.md:
#   eegshift compare benchmarks/few_people.yaml -o outputs/few_people data.root=MNE_DATA
data:
  4 sources: data.events={hands:hands,feet:feet} protocol.n_sources=4 +protocol.runs=3
  13 sources: data.events={hands:hands,feet:feet} +protocol.runs=3
  1 source: data.events={hands:hands,feet:feet} protocol.n_sources=1 +protocol.runs=3
  Four classes, 4 sources: >-
    data.events={left_hand:left_hand,right_hand:right_hand,hands:hands,feet:feet} protocol.n_sources=4
rows:
  Re-centred CSP: method=ea_csp_lda
  DANN: method=dann
  MSDAN: method=msdan
  WDAN: method=wdan
  MTDANN: method=mtdann
  DCJNN: method=dcjnn
reference: Re-centred CSP
seeds: [0]
common: data=physionet data.subjects=[5,6,7,8,9,10,11,12,13,14,15,16,17,18]
