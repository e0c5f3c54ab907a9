"""The algorithm as a state machine. Nothing here, or imported from here, does I/O."""
