"""What numerical models forecast: their runs, stored, and looked up as of each origin."""
