"""Recursions that are driven by a realized measure."""
