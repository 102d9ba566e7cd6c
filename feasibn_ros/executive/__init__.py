"""What runs a tick, and what outlives a mission."""
