"""The screen between the data and every model. docs/screening.md gives its rules, which the audit shares."""
