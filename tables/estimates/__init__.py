"""Estimates with standard errors, and naming those that the rows do not determine."""
