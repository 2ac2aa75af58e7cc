"""Predictions of macro series and of returns."""
