"""The paper's law on a timed route: InitNet, RefNet and the tasks' barriers. It needs NumPy alone."""
