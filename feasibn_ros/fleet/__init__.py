"""Several robots on one floor: what they tell each other, and who gives way."""
