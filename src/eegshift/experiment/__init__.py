"""Compose settings, run their folds, and store and score them."""
