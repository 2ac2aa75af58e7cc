"""Tests of nested models, of what forecasts left out, of densities and of dominance (Yao, 2020, chapter 4)."""
