"""Linear and quadratic programs, from MPS and LP files."""
