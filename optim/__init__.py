"""The mathematics, with no I/O: sets, costs, graphs, step rules and lockstep schemes."""
