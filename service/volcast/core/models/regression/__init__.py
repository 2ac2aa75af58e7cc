"""Direct regressions of a horizon's mean variance: HAR and MIDAS."""
