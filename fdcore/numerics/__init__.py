"""Numerical methods on plain arrays, which know nothing of readings or stations."""
