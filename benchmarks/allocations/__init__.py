"""Benchmarks of agents that keep their own plans and share resources."""
