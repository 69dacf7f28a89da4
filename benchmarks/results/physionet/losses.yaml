# Under protocol=loso a loss acts through the whole training.
rows:
  MSDAN: method=msdan
  MSDAN, weight 0: method=msdan aligner.class_mmd.weight=0
seeds: [0]
