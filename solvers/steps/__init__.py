"""How an agent moves: the step rules, and the solvers of their subproblem."""
