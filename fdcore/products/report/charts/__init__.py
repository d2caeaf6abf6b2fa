"""The charts and maps that the pages draw."""
