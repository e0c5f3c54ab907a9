"""Choosing the radius by cross-validation."""
