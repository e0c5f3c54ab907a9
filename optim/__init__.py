"""The mathematics: costs, sets, step rules and graphs."""
