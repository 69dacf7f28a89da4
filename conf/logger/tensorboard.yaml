# Each fold writes events under logs/<fold>/ as it trains: tensorboard --logdir RUN/logs
name: tensorboard
