"""From a table's cells to UTC times."""
