"""Exact fast forms of the encoders' layers, each with its derivation."""
