"""Realized measures of a day's variation, from intraday prices. Everything is in decimal log units."""
