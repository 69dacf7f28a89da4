rows:
  DAMSDAF: method=damsdaf protocol=calibrated
  DAMSDAF, weight 0: method=damsdaf protocol=calibrated aligner.mmd.weight=0
  Tangent space: method=tangent_lr protocol=calibrated
  The default: method=tangent_ensemble protocol=calibrated
seeds: [0]
