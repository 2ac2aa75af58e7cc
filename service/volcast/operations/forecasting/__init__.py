"""Forecasts and fits, from a request to its answer."""
