"""What connects the core to the other agents: sockets, timers and injected faults."""
