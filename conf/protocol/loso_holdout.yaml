name: loso_holdout
repeats: 10
shown_fraction: 0.7
