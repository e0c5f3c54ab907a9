"""The problem file: a module for each of its tables."""
