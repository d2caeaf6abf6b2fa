"""Readings as day curves on the local clock: unusual days, and next month's mean day."""
