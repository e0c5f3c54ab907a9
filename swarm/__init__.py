"""Whole swarms: the launchers, the simulator and the command line."""
