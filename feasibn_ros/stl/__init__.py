"""Signal Temporal Logic: formulas, their parser, and their robustness on sampled traces."""
