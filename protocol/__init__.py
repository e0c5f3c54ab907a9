"""Every record that is sent or saved, and their codec."""
