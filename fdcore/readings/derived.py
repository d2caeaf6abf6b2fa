"""Values that no sensor at the station gave: sums of others, and covariates from outside."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from fdcore.sources.batch import BAD, EVERYWHERE, GOOD
from fdcore.sources.stations.roster import Roster

from .resample import mean_direction

# Each derived station's parts and their weights. A sum comes after the sums that are its parts.
Sums = Mapping[str, Mapping[str, float]]


def fill_from_external(
    values: np.ndarray, flags: np.ndarray, external: pd.Index, circular: bool
) -> None:
    """Fill a covariate's gaps, in place, with the mean of the last columns, the ``external``."""
    own = values.shape[1] - len(external)
    if len(external):
        weights = external == EVERYWHERE if EVERYWHERE in external else np.ones(len(external))
        shared = _weighted_mean(values[:, own:], flags[:, own:], weights, circular)[:, None]
        gaps = (flags[:, :own] >= BAD) & np.isfinite(shared)
        np.copyto(values[:, :own], shared, where=gaps)
        flags[:, :own][gaps] = GOOD


def add_derived_stations(
    values: np.ndarray, flags: np.ndarray, stations: Roster, is_sum: bool, circular: bool
) -> None:
    """Fill in the derived stations, in place. A sum has the worst flag of its parts.

    Unless ``is_sum`` they are the mean of their parts, as suits a covariate like the temperature.
    """
    for derived, terms in stations.sums.items():
        column, *parts = stations.places.index.get_indexer([derived, *terms])
        weights = np.array(list(terms.values()))
        if is_sum:
            values[:, column] = (values[:, parts] * weights).sum(axis=1)
            flags[:, column] = flags[:, parts].max(axis=1)
        else:
            mean = _weighted_mean(values[:, parts], flags[:, parts], abs(weights), circular)
            valid = np.isfinite(mean)
            values[valid, column], flags[valid, column] = mean[valid], GOOD


def _weighted_mean(
    values: np.ndarray, flags: np.ndarray, weights: np.ndarray, circular: bool
) -> np.ndarray:
    shares, values = (flags < BAD) * weights, np.where(flags < BAD, values, 0)
    with np.errstate(invalid="ignore"):
        mean = (shares * values).sum(axis=1) / shares.sum(axis=1)
    if not circular:
        return mean
    vectors = (shares * np.exp(1j * np.radians(values))).sum(axis=1)
    return np.where(np.isnan(mean), np.nan, mean_direction(vectors, mean))
