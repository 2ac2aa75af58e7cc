"""Factors and predictions. Nothing else in the core imports them.

Yao (2020) is *Essays on Uncertainty Measures and Forecasting*, a doctoral thesis at Rutgers University.
docs/references.md gives every work that is cited.
"""
