"""A network's folder on disk: its runs, locks and fitted models."""
