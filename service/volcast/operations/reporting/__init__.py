"""Gathering what the pages show."""
