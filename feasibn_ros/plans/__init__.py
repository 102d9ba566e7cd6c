"""What a timed plan is: its tasks, its route, and the clock by which a robot follows it."""
