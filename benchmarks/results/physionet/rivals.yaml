# These have no randomness, so one seed serves. They get the networks' channels.
rows:
  CSP: method=csp_lda +preprocess.channels=motor
  Re-centred CSP: method=ea_csp_lda +preprocess.channels=motor
  Nearest class mean: method=ra_mdrm +preprocess.channels=motor
  Tangent space: method=tangent_lr +preprocess.channels=motor
  The default: method=tangent_ensemble +preprocess.channels=motor
  The default, on all 64 channels: method=tangent_ensemble controls=true
common: protocol=grouped
seeds: [0]
