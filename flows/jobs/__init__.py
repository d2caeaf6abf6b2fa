"""The work of each command and flow, as typed functions that return data."""
