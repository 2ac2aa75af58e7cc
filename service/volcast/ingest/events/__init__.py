"""Dated events, such as earnings reports: reading them, and laying them over those that are known."""
