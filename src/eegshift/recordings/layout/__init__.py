"""A layout says how to read a study: the value, its file, and the reading that follows it."""
