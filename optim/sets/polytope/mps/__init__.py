"""Reading the constraints of an MPS file."""
