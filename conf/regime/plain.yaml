# @package _global_
# The papers' networks and loss weights with nothing added. The experiment= presets start from this.
# A key of a part that the method does not have is dropped. plain/ has the values for single parts and methods.
defaults:
  - optional plain/encoder@_global_.encoder: ${encoder}
  - optional plain/preprocess@_global_.preprocess: ${preprocess}
  - override /scheduler: none

method:
  subject_norm: false
  electrode_start: false
encoder:
  time_bins: null
  temporal_dropout: true
aligner:
  adversarial: {weight: 1.0, schedule: constant}
  mmd: {weight: 1.0, bandwidth: median}
  class_mmd: {weight: 1.0, bandwidth: median}
  time_mmd:
    weight: ${oc.select:..class_mmd.weight,1.0}
    bandwidth: median
  jdd: {bandwidth: median}
trainer:
  default_epochs: 30
  least_steps: 0
