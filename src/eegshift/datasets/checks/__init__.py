"""Checks of what was read. Each reports findings, and changes nothing."""
