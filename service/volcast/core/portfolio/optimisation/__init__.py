"""Weights under constraints, which need a solver. `allocation.allocate` is the way in."""
