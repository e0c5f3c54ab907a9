"""The agents and the oracles, beside other ways to do their work."""
