"""Factors, predictions and simulations."""
