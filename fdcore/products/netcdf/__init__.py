"""CF NetCDF files."""
