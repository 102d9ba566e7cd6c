"""Constraints, the QP that keeps them, and the stop check that carries the guarantee."""
