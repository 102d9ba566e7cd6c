"""Documents as people write them: YAML, read into values that remember where they stand."""
