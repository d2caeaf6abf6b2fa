"""Alerts: what raises and clears each kind, and their delivery."""
