"""The statistics of what a strategy has published."""
