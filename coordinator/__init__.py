"""The coordinator: bootstrap, metrics and the dashboard. It relays and decides nothing."""
