"""Web services. Each lists its ``Feed``s; ``feeds`` schedules them, and ``client`` fetches."""
