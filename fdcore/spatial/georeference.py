"""The CF grid mapping and axis attributes by which GDAL and QGIS place a grid."""

import warnings

import numpy as np
import pyproj
import xarray as xr


def georeferenced(grid: xr.Dataset) -> xr.Dataset:
    """A grid in the projection of its ``attrs["crs"]``, ready for a plain ``to_netcdf``.

    The mapping is a coordinate, so that it stays with a single variable or time.
    """
    grid = with_grid_mapping(grid, pyproj.CRS(grid.attrs["crs"]), "spatial_ref")
    if "time" in grid.coords:  # GDAL misreads times that are stored as 64-bit integers
        grid["time"].encoding = {"units": "seconds since 1970-01-01", "dtype": "float64"}
    return grid.set_coords("spatial_ref")


def with_grid_mapping(dataset: xr.Dataset, crs: pyproj.CRS, name: str = "crs") -> xr.Dataset:
    """A dataset on ``y`` and ``x``, in metres, with its projection as the variable ``name``."""
    grid = dataset.assign(
        {n: v.assign_attrs(grid_mapping=name) for n, v in dataset.items() if "x" in v.dims}
    )
    with warnings.catch_warnings(action="ignore"):  # of parameters that only the WKT can hold
        grid[name] = xr.Variable((), np.int32(0), crs.to_cf())
    for axis in ("x", "y"):
        # Without all of these GDAL turns the rows upside down.
        attrs = {
            "standard_name": f"projection_{axis}_coordinate",
            "long_name": f"{axis} of the cell's centre",
            "units": "m",
            "axis": axis.upper(),
        }
        grid = grid.assign_coords({axis: (axis, grid[axis].values, attrs)})
    return grid
