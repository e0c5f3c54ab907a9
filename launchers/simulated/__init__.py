"""The parties of the simulator: the real state machines, on virtual time and with no sockets."""
