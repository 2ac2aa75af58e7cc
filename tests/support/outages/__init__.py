"""Faults at random moments, under a steady stream of backtests and scheduled rebalances."""
