"""What every kind of problem is made of: the specs of a cost and a set, and one agent's site."""
