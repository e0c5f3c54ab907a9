"""Decentralized constrained optimization with a certified answer."""
