"""A module for each format. `formats.read_file` chooses among them."""
