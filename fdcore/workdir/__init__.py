"""A network's folder on disk: its paths, runs, locks and fitted state."""
