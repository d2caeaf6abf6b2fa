"""The days and the windows, as tables, NetCDF and GIS layers."""
