"""Linear probes of what is not imagery, scored on a run's own folds (docs/controls.md).

They are on the scorer's side: nothing that they read or learn reaches a method.
"""
