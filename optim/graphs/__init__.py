"""Who hears whom, and with what weight."""
