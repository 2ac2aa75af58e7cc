"""Macro, VIX, factor and rate series, with their vintages."""
