# What every method= network trains with, and why: docs/training.md. The parts' own keys take these values,
# so preprocess.reflect=false and regime.reflect=false do the same.
channels: auto
recentre: auto
reflect: true
subject_norm: auto
electrode_start: true
time_bins: 3
scheduler: auto
ica: false
pooled_share: 0.98
steps: 400
epochs: 30
adversarial: {weight: 0.1, schedule: progressive}
damsdaf: {steps: 400, spread_weights: true}
dcjnn: {lr: 3.0e-3, steps: 200, temporal_dropout: false}
mtdann: {steps: 400, batch_size: 32}
wdan: {lr: 3.0e-3, anneal: false, log_variance: true, dropout: 0.5, standardise: sources}
