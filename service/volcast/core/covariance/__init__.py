"""Forecasts of the covariance matrix of many assets at one origin."""
