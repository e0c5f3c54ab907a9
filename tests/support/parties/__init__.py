"""Real processes, and the networks and containers that they run in."""
