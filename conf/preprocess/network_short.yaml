defaults:
  - network
  - _self_

# Fewer samples, for the encoder that costs the most per sample.
window: ${regime.dcjnn.window}
steps:
  resample: {sfreq: 64}
