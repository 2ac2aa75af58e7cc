"""The live record: what a strategy published, against what came to pass."""
