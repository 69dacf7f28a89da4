# It needs the braindecode extra. A step costs ten times one of our encoders', so it takes a quarter as many.
rows:
  ATCNet with MSDAN's loss: method=msdan encoder=atcnet
  ATCNet with MSDAN's loss, weight 0: method=msdan encoder=atcnet aligner.class_mmd.weight=0
common: trainer.max_steps=150
seeds: [0]
