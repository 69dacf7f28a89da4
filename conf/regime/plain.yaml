# The papers' networks and loss weights with nothing added. The experiment= presets start from this.
channels: all
recentre: null
standardise: sources
reflect: false
subject_norm: false
electrode_start: false
time_bins: null
scheduler: none
ica: true
source_epochs: null
steps: 600
epochs: 30
least_steps: 0
mmd: {weight: 1.0, bandwidth: median}
adversarial: {weight: 1.0, schedule: constant}
damsdaf: {steps: 120, spread_weights: false}
dcjnn: {lr: 1.0e-3, steps: 400, temporal_dropout: true, normalise: false, window: [0.5, 3.5]}
mtdann: {steps: 200, batch_size: 16}
wdan: {lr: 1.0e-2, anneal: true, log_variance: false, dropout: 0.0, bands: narrow, standardise: moving}
