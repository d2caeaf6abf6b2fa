"""Questions about the record other than the forecast: unusual days, leaks, an event's effect."""
