"""Solvers: what the engine runs, each as a member at every agent and a leader at the root."""
