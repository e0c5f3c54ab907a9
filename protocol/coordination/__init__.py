"""What agents and onlookers say to the coordinator, and what it says back."""
