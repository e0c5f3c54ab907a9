"""The agent: a core with no I/O, its driver, and its way into and out of a run."""
