"""Writing a run's products. A new product is a file in this folder and a line in ``PRODUCTS``."""

import dataclasses
import logging
import os
import shutil
import time
from collections.abc import Callable
from pathlib import Path

from fdcore.notes import Note, expendable
from fdcore.outlook.exceedances import write_alerts
from fdcore.outlook.result import Run
from fdcore.settings.outputs import Format
from fdcore.workdir.runs import new_run, run_folder

from .gis.geopackage import write_geopackage
from .gis.points import write_geojson, write_geojson_style, write_table
from .gis.rasters import write_rasters
from .netcdf.forecast import write_grid, write_stations
from .report import write_report
from .run_json import write_record

log = logging.getLogger(__name__)

_ROOM = 16_000_000  # bytes


@dataclasses.dataclass(frozen=True)
class Product:
    write: Callable[[Run, Path], None]
    applies: Callable[[Run], bool] = lambda run: True
    formats: tuple[Format, ...] = ()  # those that ``[outputs]`` must ask for


def _has_a_grid(run: Run) -> bool:
    return bool(run.grids)


def _has_places(run: Run) -> bool:
    return bool(run.readings["lat"].notnull().any())


# The report comes last, so that it can tell of the others' failures.
PRODUCTS = {
    "stations.nc": Product(write_stations),
    "grid.nc": Product(write_grid, _has_a_grid),
    "stations.gpkg": Product(write_geopackage),
    "rasters": Product(write_rasters, _has_a_grid, ("cog",)),
    "stations.csv": Product(write_table, formats=("csv",)),
    "stations.geojson": Product(write_geojson, _has_places, ("geojson",)),
    "stations.qml": Product(write_geojson_style, _has_places, ("geojson", "qgis")),
    "alerts.json": Product(write_alerts),
    "report.html": Product(write_report),
}


def publish(run: Run, workdir: Path) -> Path:
    """Write the products and ``run.json``, put them in place as one, and return their folder.

    A product that fails is left out and named. A full disk, or the failure of them all, publishes
    nothing, so that the last good run stays in ``latest/``.
    """
    run = dataclasses.replace(run, warnings=list(run.warnings), timings=dict(run.timings))
    with new_run(workdir, run.issued) as folder:
        outcomes = {name: _write(product, run, folder / name) for name, product in PRODUCTS.items()}
        if "written" not in outcomes.values():
            raise RuntimeError("no product could be written:\n" + "\n".join(run.warnings))
        write_record(run, outcomes, folder)
    return run_folder(workdir, run.issued)


def _write(product: Product, run: Run, path: Path) -> str:
    if not product.applies(run) or not set(product.formats) <= set(run.network.outputs.formats):
        return "skipped"
    log.info("Writing %s", path.name)
    started = time.perf_counter()
    with expendable(Note("text", text=f"{path.name} was not written"), run.warnings):
        product.write(run, path)
        run.timings[path.name] = time.perf_counter() - started
        return "written"
    shutil.rmtree(path, ignore_errors=True)
    for leftover in path.parent.glob(f"{path.name}*"):
        leftover.unlink()
    _require_room(path)
    return "failed"


def _require_room(path: Path) -> None:
    """HDF5 and GDAL do not say when a full disk is the cause, so try a plain write."""
    try:
        path.write_bytes(os.urandom(_ROOM))  # random, or a compressing disk would find room
    except OSError as error:
        raise OSError(error.errno, f"{error.strerror}: {path.name} could not be written") from None
    finally:
        path.unlink(missing_ok=True)
