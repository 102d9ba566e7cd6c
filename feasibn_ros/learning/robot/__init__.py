"""Training once for a robot, over generated worlds."""
