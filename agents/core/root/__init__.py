"""What only the root does: choose each candidate, prove the bounds, and advise the steps."""
