"""Parts that are written as CVXPY models."""
