"""Agents that keep their own plans and share limited resources: their parts, sites and files."""
