"""Messages and statuses that no run has made."""
