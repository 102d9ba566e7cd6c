"""Plants, a laser and surroundings, for training, evaluation and the simulator node alike."""
