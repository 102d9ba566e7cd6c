"""What the user describes: the robot, the regions, the formula and the disturbance."""
