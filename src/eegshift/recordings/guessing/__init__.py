"""Proposing a layout for a folder that has none: first from the names, then from the signals."""
