"""Closed-loop runs, their statistics, and the figures and pages that show them."""
