"""Peak memory and CPU time of reading a global run at 0.25°, for files of two sizes.

python -m benchmarks.grib_memory [FIELDS ...]
"""

import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import eccodes
import netCDF4
import numpy as np
import pandas as pd

from fdcore.guidance.grids import read_runs
from tests.guidance.grids.files import box, message, smooth

from .measuring import peak_megabytes, timed
from .tables import print_head, print_row

LAT, LON = np.linspace(90, -90, 721), np.arange(1440) / 4
STATIONS = 1000


def write_grib(path: Path, fields: int) -> None:
    values = smooth(LAT[:, None], LON).ravel()
    handle = eccodes.codes_new_from_message(message(values, grid=box(-90, 90, 0, 359.75, 0.25)))
    with path.open("wb") as file:
        for lead in range(fields):
            eccodes.codes_set(handle, "forecastTime", lead)
            eccodes.codes_write(handle, file)


def write_netcdf(path: Path, fields: int) -> None:
    with netCDF4.Dataset(path, "w") as file:
        file.forecast_reference_time = "2024-03-01T06:00Z"
        for name, axis in {"time": np.arange(fields), "lat": LAT, "lon": LON}.items():
            file.createDimension(name, len(axis))
            file.createVariable(name, "f8", (name,))[:] = axis
        file["time"].units = "hours since 2024-03-01 06:00"
        variable = file.createVariable("t", "f4", ("time", "lat", "lon"))
        for lead in range(fields):
            variable[lead] = smooth(LAT[:, None], LON)


def read(path: Path) -> tuple[float, float]:
    """With stations all over the world, so that no part of a field can be passed over."""
    degrees = np.random.default_rng(0).uniform([-80, -180], [80, 180], (STATIONS, 2))
    before = peak_megabytes()
    seconds, _ = timed(lambda: list(read_runs(path, pd.DataFrame(degrees, columns=["lat", "lon"]))))
    return peak_megabytes() - before, seconds


def main(*sizes: int) -> None:
    print_head("", "fields", "file, MB", "more memory, MB", "CPU s")
    # A process for each job, since a peak is never reset.
    fresh = ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1)
    with fresh, tempfile.TemporaryDirectory() as folder:
        for kind, write in {"GRIB": write_grib, "NetCDF": write_netcdf}.items():
            for fields in sizes or (20, 200):
                fresh.submit(write, path := Path(folder, "run"), fields).result()
                memory, seconds = fresh.submit(read, path).result()
                size = path.stat().st_size / 1e6
                print_row(kind, str(fields), f"{size:.0f}", f"{memory:.0f}", f"{seconds:.1f}")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
