"""From a table of text to readings: its header, the role of each column, and its values."""
