"""How a swarm's size, links and settings change its speed."""
