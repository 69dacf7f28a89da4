# These have no randomness, so one seed serves.
rows:
  CSP: method=csp_lda
  Re-centred CSP: method=ea_csp_lda
  Nearest class mean: method=ra_mdrm
  Tangent space: method=tangent_lr
  The default: method=tangent_ensemble
seeds: [0]
