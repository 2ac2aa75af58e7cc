"""Forecast combinations, weighted by past losses."""
