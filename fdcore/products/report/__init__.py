"""Self-contained HTML pages: the forecast's report, and one for each analysis."""
