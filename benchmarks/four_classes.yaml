# Left hand, right hand, both hands and both feet, for docs/methods/default.md:
#   eegshift compare benchmarks/four_classes.yaml -o outputs/four_classes data.root=MNE_DATA
# Each run holds only two of the classes. A person's six runs are one session, so they are re-centred together.
data:
  All channels: data=physionet
  Motor channels: data=physionet +preprocess.channels=motor
rows:
  Default: method=tangent_ensemble
  Tangent space: method=tangent_lr
  Nearest class mean: method=ra_mdrm
  Re-centred CSP: method=ea_csp_lda
reference: Default
seeds: [0]
common: >-
  data.events={left_hand:left_hand,right_hand:right_hand,hands:hands,feet:feet}
  data.subjects=[5,6,7,8,9,10,11,12,13,14,15,16,17,18]
