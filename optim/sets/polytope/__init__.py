"""Polytopes given by linear constraints, as arrays or in an MPS file."""
