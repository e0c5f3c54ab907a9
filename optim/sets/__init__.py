"""The built-in feasible sets, one to a file. `base.py` says what each must do."""
