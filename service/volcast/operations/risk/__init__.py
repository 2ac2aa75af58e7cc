"""Covariance forecasts, and the risk of a book."""
