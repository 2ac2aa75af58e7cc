"""Daily market data and universes, from a sheet to tables."""
