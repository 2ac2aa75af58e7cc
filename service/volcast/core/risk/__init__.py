"""Quantiles, value at risk and expected shortfall."""
