"""Starting a whole swarm: in local processes, on Ray, in the simulator or under Compose."""
