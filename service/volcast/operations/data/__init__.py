"""Storing, reading and changing input data."""
