"""Values that no sensor at the station gave: sums of others, and covariates from outside."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import xarray as xr

from fdcore.settings.variables import Variable
from fdcore.sources.batch import EVERYWHERE
from fdcore.sources.stations.roster import Roster

from .quality.flags import BAD, GOOD
from .resample import direction_of


def borrow(values: np.ndarray, flags: np.ndarray, visitors: pd.Index, circular: bool) -> None:
    """In place, the last columns, of the ``visitors``, stand in wherever a station has nothing."""
    own = values.shape[1] - len(visitors)
    if len(visitors):
        lenders = visitors == EVERYWHERE if EVERYWHERE in visitors else np.ones(len(visitors))
        shared = _mean(values[:, own:], flags[:, own:], lenders, circular)[:, None]
        borrowed = (flags[:, :own] >= BAD) & np.isfinite(shared)
        np.copyto(values[:, :own], shared, where=borrowed)
        flags[:, :own][borrowed] = GOOD


def derive(
    values: np.ndarray, flags: np.ndarray, stations: Roster, variable: Variable, name: str
) -> None:
    """Fill in the derived stations, in place. A sum has the worst flag of its parts.

    A covariate, such as the temperature, is their mean instead.
    """
    for derived, of_parts in stations.sums.items():
        column, *parts = stations.places.index.get_indexer([derived, *of_parts])
        weights = np.array(list(of_parts.values()))
        if variable.role == "forecast":
            values[:, column] = (values[:, parts] * weights).sum(axis=1)
            flags[:, column] = flags[:, parts].max(axis=1)
        else:
            mean = _mean(
                values[:, parts], flags[:, parts], abs(weights), variable.is_circular(name)
            )
            told = np.isfinite(mean)
            values[told, column], flags[told, column] = mean[told], GOOD


def _mean(values: np.ndarray, flags: np.ndarray, weights: np.ndarray, circular: bool) -> np.ndarray:
    shares, values = (flags < BAD) * weights, np.where(flags < BAD, values, 0)
    with np.errstate(invalid="ignore"):
        mean = (shares * values).sum(axis=1) / shares.sum(axis=1)
    if not circular:
        return mean
    arrows = (shares * np.exp(1j * np.radians(values))).sum(axis=1)
    return np.where(np.isnan(mean), np.nan, direction_of(arrows, mean))


# MERGED Stations that are weighted sums of others, which must still add up once the gaps are fille

# Each derived station's parts and their weights. A sum comes after the sums that are its parts.
Sums = Mapping[str, Mapping[str, float]]


def with_sums(filled: xr.Dataset, given: xr.DataArray, sums: Sums) -> xr.Dataset:
    """``fill_gaps`` of the measured stations, widened to all those of ``given``.

    A sum's standard deviation takes the errors of its parts as independent.
    """
    name, stations = str(given.name), given.get_index("station")
    wide = filled.reindex(station=stations, fill_value={f"{name}_filled": False})
    wide = wide.assign_coords(given.coords).copy(deep=bool(sums))
    values, sd, flags = (wide[name + suffix].values for suffix in ("", "_sd", "_filled"))
    for station, parts in sums.items():
        columns, weights = stations.get_indexer(list(parts)), np.array(list(parts.values()))
        own = stations.get_loc(station)
        known = given.isel(station=own).values
        values[:, own] = np.where(np.isnan(known), values[:, columns] @ weights, known)
        sd[:, own] = np.sqrt(sd[:, columns] ** 2 @ weights**2)
        flags[:, own] = np.isnan(known) & np.isfinite(values[:, own])
    return wide
