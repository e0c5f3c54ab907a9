"""The problem file and the data readers."""
