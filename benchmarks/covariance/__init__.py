"""Covariance forecasts and portfolio risk: their accuracy, calibration and cost."""
