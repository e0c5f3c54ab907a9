"""From a problem file and the sites' data to each agent's cost and set."""
