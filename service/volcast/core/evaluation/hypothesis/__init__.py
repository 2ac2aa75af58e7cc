"""Tests of nested models, of what forecasts left out, of densities and of dominance (Yao, 2020, chapter 4).

Yao (2020) is *Essays on Uncertainty Measures and Forecasting*, a doctoral thesis at Rutgers University.
docs/references.md gives every work that is cited.
"""
