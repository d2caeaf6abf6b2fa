"""The sections of the forecast's report."""
