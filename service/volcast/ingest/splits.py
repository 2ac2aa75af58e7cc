"""Telling a split from a move by its size, by the screen's own rule."""

from volcast.core.screening.splits import daily_volatility, split_name, split_tolerance

__all__ = ["daily_volatility", "split_name", "split_tolerance"]
