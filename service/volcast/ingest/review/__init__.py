"""An upload beside what is stored: the audit, corrections and restatements."""
