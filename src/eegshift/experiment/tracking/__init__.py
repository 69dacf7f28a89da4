"""Showing jobs in an experiment tracker. The run folder stays the record; a tracker is a view of it."""
