"""Formats that are known by name."""
