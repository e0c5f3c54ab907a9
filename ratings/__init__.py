"""Matrix completion: ratings, their cost, and leaps that never form the matrix."""
