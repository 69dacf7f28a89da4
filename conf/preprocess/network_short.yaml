defaults:
  - network
  - _self_

# Fewer samples, for the encoder that costs the most per sample.
window: [0.0, 3.5]
steps:
  resample:
    sfreq: ${oc.select:encoder.made_for.sfreq,64}
