"""Readers of recorded runs: tables and bags."""
