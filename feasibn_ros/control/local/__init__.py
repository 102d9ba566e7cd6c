"""The local planner: it samples short trajectories along a path, and critics score them."""
