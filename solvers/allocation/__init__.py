"""Allocation: minimize Σ f_i(x_i) + g(Σ A_i x_i) over x_i in X_i, within limits on Σ A_i x_i."""
