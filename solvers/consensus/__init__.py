"""Consensus: all agents seek the same x, which minimizes the mean of their costs."""
