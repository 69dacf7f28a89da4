# @package _global_
# DAMSDAF's single-source form: the source that does best on validation.
defaults:
  - damsdaf

method:
  selection: best
