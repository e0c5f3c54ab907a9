"""How frames travel: addresses, keys and ZeroMQ sockets."""
