"""The running service: its threads, its warm-up, its state and the demo."""
