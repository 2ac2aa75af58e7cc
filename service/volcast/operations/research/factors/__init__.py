"""Estimating factors and storing them as indicators."""
