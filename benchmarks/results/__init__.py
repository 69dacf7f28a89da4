"""`make results`: all that docs/results.md shows."""
