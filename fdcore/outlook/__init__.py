"""One issue of the forecast in memory: its result, exceedances, indices and summary."""
