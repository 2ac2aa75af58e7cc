"""GARCH models of returns."""
