"""Portfolio weights at one origin."""
