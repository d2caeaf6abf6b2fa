"""Stored fields that were renamed (key: {old: new}), or dropped (None)."""

FIELDS: dict[str, dict[str, str | None]] = {}
