"""Statistics that know no model: losses, long-run covariances, bootstraps and pairwise tests."""
