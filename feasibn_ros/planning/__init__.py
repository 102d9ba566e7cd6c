"""From any formula to a timed route and a list of tasks in the fragment that barriers can enforce."""
