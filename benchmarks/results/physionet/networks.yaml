rows:
  DANN: method=dann
  MTDANN: method=mtdann
  DCJNN: method=dcjnn
  MSDAN: method=msdan
  WDAN: method=wdan
  EEGNet without adaptation: method=no_adaptation
  EEGNet, re-centred: method=source_only method.subject_norm=false
  EEGNet, re-centred and normalised: method=source_only
common: protocol=grouped
seeds: [0]
