# What every method= network trains with, and why: docs/training.md. The parts' own keys take these values,
# so preprocess.reflect=false and regime.reflect=false do the same.
channels: auto
recentre: auto
standardise: auto
reflect: true
subject_norm: auto
electrode_start: true
time_bins: 3
scheduler: auto
ica: false
source_epochs: 2
steps: 600
epochs: 15
least_steps: 120
mmd: {weight: 0.1, bandwidth: mean}
adversarial: {weight: 0.1, schedule: progressive}
damsdaf: {steps: 600, spread_weights: true}
dcjnn: {lr: 5.0e-3, steps: 250, temporal_dropout: false, normalise: auto, window: [0.0, 3.5]}
mtdann: {steps: 600, batch_size: 32}
wdan: {lr: 3.0e-3, anneal: false, log_variance: true, dropout: 0.5, bands: auto, standardise: auto}
