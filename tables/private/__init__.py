"""What the tables of a private swarm leave out, so that no total or name shows a few rows."""
