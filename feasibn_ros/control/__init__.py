"""Nominal controllers: each proposes an input, and the shield has the last word."""
