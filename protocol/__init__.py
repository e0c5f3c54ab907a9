"""What travels between parties: the messages, their codec, keys and sockets."""
