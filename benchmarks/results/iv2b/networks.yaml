rows:
  DANN: method=dann
  DANN, weight 0: method=dann aligner.adversarial.weight=0
  MTDANN: method=mtdann
  MTDANN, weight 0: method=mtdann aligner.adversarial.weight=0
  DCJNN: method=dcjnn
  DCJNN, weight 0: method=dcjnn aligner.jdd.weight=0 aligner.mmd.weight=0
  MSDAN: method=msdan
  MSDAN, weight 0: method=msdan aligner.class_mmd.weight=0
  WDAN: method=wdan
  WDAN, weight 0: method=wdan aligner.wasserstein.weight=0
  EEGNet without adaptation: method=no_adaptation
  EEGNet, re-centred: method=source_only method.subject_norm=false
  EEGNet, re-centred and normalised: method=source_only
seeds: [0, 1, 2]
