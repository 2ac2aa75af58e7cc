"""From positions and cash to the published weights, in shares."""
