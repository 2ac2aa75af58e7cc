"""The processes of `volcast worker` and `volcast scheduler`: thin hosts for the operations."""
