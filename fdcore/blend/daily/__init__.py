"""Daily statistics: what a day is, its forecast from sample paths, and their calibration."""
