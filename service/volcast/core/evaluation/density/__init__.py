"""Scoring rules and calibration tests for distribution forecasts. `comparison.score_forecasts` is the entry point."""
