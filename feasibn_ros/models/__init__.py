"""Models, limits and presets, and how a real base departs from its model."""
