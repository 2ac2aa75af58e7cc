"""The steps from a file of bars or trades to each session's ticks."""
