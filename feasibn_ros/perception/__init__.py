"""What is where: the robot itself, what the laser has shown, and what moves."""
