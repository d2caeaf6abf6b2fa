"""The derived part of a run: common grids, air quality indices and threshold exceedances."""

from dataclasses import replace

import xarray as xr

from fdcore.errors import InputError
from fdcore.notes import Note, expendable
from fdcore.settings.grid import Grid
from fdcore.settings.index import IndexTable
from fdcore.spatial.grid import forecast_grid, on_the_same_cells

from .exceedances import likely_exceedances
from .indices.averages import average_quantiles
from .indices.choice import indices_of, terms_of
from .indices.forecast import IndexForecast, at_stations, on_grid
from .result import Run

# An index is published under its own name, and under that name with each of these.
_INDEX_SUFFIXES = ("category", "label", "colour", "pollutant", "chance", "chances", "level")


def derive(run: Run) -> Run:
    """``run`` with its ``common_grids``, ``indices`` and ``exceedances``, ready to publish.

    A grid or an index that fails is left out, and named in the result's warnings.
    """

    def regrid(name: str, settings: Grid) -> xr.Dataset:
        field = run.forecasters[name].field
        assert field is not None
        return forecast_grid(field, run.forecasts[name], settings)

    notes, grids, indices = list(run.warnings), {}, []
    with expendable(Note("no_common_grid"), notes):
        grids = on_the_same_cells(run.grids, run.network.grid, regrid)
    for table in indices_of(run.network):
        with expendable(Note("index_not_published", index=table.name), notes):
            indices.append(_index_forecast(run, table, grids, notes))
    exceedances = likely_exceedances(run)
    return replace(
        run, warnings=notes, common_grids=grids, indices=indices, exceedances=exceedances
    )


def _index_forecast(
    run: Run, table: IndexTable, grids: dict[str, xr.Dataset], notes: list[Note]
) -> IndexForecast:
    taken = {name.lower() for name in run.network.variables}
    for name in (table.name, *(f"{table.name}_{suffix}" for suffix in _INDEX_SUFFIXES)):
        if name.lower() in taken:
            raise InputError(Note("index_name_taken", name=name.lower()))
    terms, left_out = terms_of(table, run.network)
    pollutants = list(dict.fromkeys(term.variable for term in terms))
    left_out += [Note("pollutant_not_forecast", n) for n in pollutants if n not in run.forecasts]
    averages = [
        (term, average_quantiles(term, run.forecasters[name], run.forecasts[name], run.readings))
        for term in terms
        if (name := term.variable) in run.forecasts
    ]
    if not averages:
        if left_out:
            raise InputError(Note("index_causes", causes=left_out))
        wanted = ", ".join(dict.fromkeys(p.pollutant for p in table.breakpoints.values()))
        raise InputError(Note("index_needs_pollutant", pollutants=wanted))
    stations, grid = at_stations(table, pollutants, averages), None
    with expendable(Note("index_not_mapped", index=table.name), notes):
        grid = on_grid(table, pollutants, averages, run.forecasters, grids)
    if grid is not None:
        unmapped = (name for name in stations.attrs["pollutants"] if name not in grids)
        left_out += [Note("pollutant_not_mapped", name) for name in unmapped]
    notes += [Note("of_index", index=table.name, note=note) for note in left_out]
    return IndexForecast(table, pollutants, stations, grid)
