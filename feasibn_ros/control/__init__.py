"""The control law and the file that stores it. Needs NumPy alone."""
