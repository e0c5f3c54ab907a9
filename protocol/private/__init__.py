"""Sums of which only the total can be read: fixed-point numbers, and the masks that hide them."""
