"""What all of the core builds on: array types, dates, errors, flags and the kernel decorators."""
