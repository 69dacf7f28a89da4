# The weights of the best epoch by validation are the ones scored.
best_epoch:
  _target_: pytorch_lightning.callbacks.ModelCheckpoint
  monitor: val/loss
