"""Reaching an agent that can only dial out, through a party that splices byte streams."""
