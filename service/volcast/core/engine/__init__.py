"""Running models over a batch of assets and origins, and judging what they return."""
