"""Shapes, maps, outlines and frames. Points are (dimension, ...) arrays."""
