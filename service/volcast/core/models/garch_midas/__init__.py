"""GARCH-MIDAS: a GARCH around a level that covariates move."""
