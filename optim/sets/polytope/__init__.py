"""Polytopes given by linear constraints, which HiGHS solves and reads."""
