"""Factors and predictions. Nothing else in the core imports them."""
