"""Predictions of macro series and of returns (Yao, 2020, sections 2.3 and 3.3)."""
