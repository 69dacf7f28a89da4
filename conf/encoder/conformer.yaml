# The EEG Conformer (Song et al. 2023). Needs the braindecode extra.
_target_: braindecode.models.EEGConformer
# Its authors used 4 to 40 Hz.
made_for: {sfreq: 250, high: 40} # Hz; preprocess=network takes its rate and its band's top from here
checkpoint: null # a file of weights, a folder, or a Hugging Face name
frozen: false
rate_factor: 0.1 # its share of optimizer.lr; null is 1, or 0.1 with a checkpoint
