"""What several products of a run are made from, worked out once."""

import weakref
from collections.abc import Callable
from functools import wraps
from typing import TypeVar

import pyproj
import xarray as xr

from fdcore.errors import InputError
from fdcore.notes import Note, expendable
from fdcore.settings.grid import Grid
from fdcore.settings.index import IndexTable
from fdcore.spatial.grid import forecast_grid, on_the_same_cells

from .indices.averages import average_quantiles
from .indices.choice import indices_of, terms_of
from .indices.forecast import IndexForecast, at_stations, on_grid
from .result import Run

Result = TypeVar("Result")

_INDEX_SUFFIXES = (
    "",
    "_category",
    "_label",
    "_colour",
    "_pollutant",
    "_chance",
    "_chances",
    "_level",
)


def once_per_run(work: Callable[[Run], Result]) -> Callable[[Run], Result]:
    """Like ``functools.cache``, which cannot hash a run and would keep it alive."""
    results: dict[int, Result] = {}

    @wraps(work)
    def remembered(run: Run) -> Result:
        if id(run) not in results:
            results[id(run)] = work(run)
            weakref.finalize(run, results.pop, id(run))
        return results[id(run)]

    return remembered


@once_per_run
def index_forecasts(run: Run) -> list[IndexForecast]:
    """The run's air quality indices. One that fails is left out, and named in its warnings."""
    forecasts = []
    for table in indices_of(run.network):
        with expendable(
            Note("text", text=f"the index {table.name} is not published"), run.warnings
        ):
            forecasts.append(_index_forecast(run, table))
    return forecasts


def _index_forecast(run: Run, table: IndexTable) -> IndexForecast:
    taken = {name.lower() for name in run.network.variables}
    for suffix in _INDEX_SUFFIXES:
        if (name := f"{table.name}{suffix}".lower()) in taken:
            raise InputError(f"a variable is named {name} too; rename one of them")
    terms, reasons = terms_of(table, run.network)
    pollutants = list(dict.fromkeys(term.variable for term in terms))
    reasons += [
        f"{n} is left out: it has no forecast" for n in pollutants if n not in run.forecasts
    ]
    averages = [
        (term, average_quantiles(term, run.forecasters[name], run.forecasts[name], run.readings))
        for term in terms
        if (name := term.variable) in run.forecasts
    ]
    if not averages:
        wanted = ", ".join(dict.fromkeys(p.pollutant for p in table.breakpoints.values()))
        raise InputError("; ".join(reasons) or f"it needs a forecast of one of {wanted}")
    stations, grid = at_stations(table, pollutants, averages), None
    with expendable(Note("text", text=f"the index {table.name} has no grid"), run.warnings):
        grid = on_grid(table, pollutants, averages, run.forecasters, common_grids(run))
    if grid is not None:
        unmapped = [n for n in stations.attrs["pollutants"] if n not in run.grids]
        reasons += [f"{name} is left out of its grid, having none" for name in unmapped]
    notes = (f"{table.name}: {reason}" for reason in reasons)
    run.warnings.extend(note for note in notes if note not in run.warnings)
    return IndexForecast(table, pollutants, stations, grid)


@once_per_run
def common_grids(run: Run) -> dict[str, xr.Dataset]:
    def again(name: str, settings: Grid) -> xr.Dataset:
        field = run.forecasters[name].field
        assert field is not None
        return forecast_grid(field, run.forecasts[name], settings)

    return on_the_same_cells(run.grids, run.network.grid, again)


def crs_of(run: Run) -> pyproj.CRS:
    return pyproj.CRS(next(iter(common_grids(run).values())).attrs["crs"])
