"""A file for each command, with one function of its name."""
