# The seed also draws each target's four sources.
rows:
  MSDAN: method=msdan
  MSDAN with three time bins: method=msdan encoder.time_bins=3
  MSDAN with mirror images: method=msdan method.mirror=true
  MSDAN, an ensemble of four: method=msdan method.ensemble=4
  DANN: method=dann
  Re-centred CSP: method=ea_csp_lda +preprocess.channels=motor
  Nearest class mean: method=ra_mdrm +preprocess.channels=motor
  Tangent space: method=tangent_lr +preprocess.channels=motor
  The default: method=tangent_ensemble +preprocess.channels=motor
reference: Tangent space
common: protocol.n_sources=4
seeds: [0, 1, 2]
