"""Comparisons of point forecasts."""
