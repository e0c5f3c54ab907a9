"""Reading and fitting data of real size."""
