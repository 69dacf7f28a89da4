# EEGNeX (Chen et al. 2024). Needs the braindecode extra.
_target_: braindecode.models.EEGNeX
# The band is the Conformer's.
made_for: {sfreq: 128, high: 40} # Hz; preprocess=network takes its rate and its band's top from here
checkpoint: null # a file of weights, a folder, or a Hugging Face name
frozen: false
rate_factor: null # its share of optimizer.lr; null is 1, or 0.1 with a checkpoint
