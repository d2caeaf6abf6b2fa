"""Stored fields that were renamed (key: {old: new}), or dropped (None)."""

FIELDS: dict[str, dict[str, str | None]] = {
    "scorecard": {"marks": "checksums"},
    "stored_fit": {"marks": "fingerprints"},
    "watch_state": {"basis": "fingerprint", "settled": "checkpoint", "told": "notified"},
}
