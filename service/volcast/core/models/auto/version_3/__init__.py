"""Version 3 of `auto`. docs/auto.md gives its formulas, and `model.py` is the way in."""
