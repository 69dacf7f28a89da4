name: pairwise_calibrated
