"""k nearest neighbours, with k by cross-validation (Troyanskaya et al., 2001)."""

import numpy as np
import xarray as xr

from fdcore.errors import InputError
from fdcore.series.partition import station_groups
from fdcore.series.rolling import mean_of_observed
from fdcore.series.transform import Transform, in_units
from fdcore.target import Target

from . import Filled
from .masking import holdout_mask

_MAX_NEIGHBOURS = 15
_VALIDATION_SETS = 5


def fill(readings: xr.Dataset, target: Target, k: int | None = None) -> Filled:
    """The weighted mean of the ``k`` most similar stations that have a reading at that time.

    Stations are standardised on the transformed scale, and weigh by the inverse of their root mean
    squared difference. Where none has a reading, the station's own mean stands. The standard
    deviation is the station's error in the cross-validation.
    """
    if k is not None and k < 1:
        raise InputError(f"k must be 1 or more, not {k}")
    transform, times = Transform.fit(readings, target), readings["time"].values
    transformed = transform.transformed(readings)
    mean = mean_of_observed(transformed, axis=0)
    std = np.sqrt(mean_of_observed((transformed - mean) ** 2, axis=0)) + 1e-12
    values, gaps = (transformed - mean) / std, np.isnan(transformed) & ~transform.dark(times)
    choices = np.array([k]) if k else np.arange(1, _MAX_NEIGHBOURS + 1)
    rng = np.random.default_rng(target.seed)
    estimate, sd = np.full((2, *transformed.shape), np.nan)
    for group in station_groups(transformed, transform.lat, transform.lon):
        table = values[:, group.members]
        errors = _cross_validate(table, gaps[:, group.members], choices, target.steps("1D"), rng)
        best = errors.mean(axis=1).argmin()
        for column, station in enumerate(group.own):
            rows = np.flatnonzero(gaps[:, station])
            means = _neighbour_means(table, rows, column, choices[[best]])[0]
            estimate[rows, station] = np.nan_to_num(means)
            sd[rows, station] = np.where(np.isnan(means), 1, np.sqrt(errors[best, column]))
    return in_units(transform, mean + std * estimate, std * sd, times)


def _cross_validate(
    table: np.ndarray, gaps: np.ndarray, choices: np.ndarray, day: int, rng: np.random.Generator
) -> np.ndarray:
    """The mean squared error on held-out readings, ``(choice of k, station)``."""
    # One error of the size of the mean's stands for a station that is never held out.
    squares, counts = np.ones((len(choices), table.shape[1])), np.ones(table.shape[1])
    for _ in range(_VALIDATION_SETS):
        holdout = holdout_mask(np.isfinite(table), gaps, day, rng)
        masked = np.where(holdout, np.nan, table)
        for column in range(table.shape[1]):
            rows = np.flatnonzero(holdout[:, column])
            errors = _neighbour_means(masked, rows, column, choices) - table[rows, column]
            squares[:, column] += np.nansum(errors**2, axis=1)
            counts[column] += np.isfinite(errors[0]).sum()
    return squares / counts


def _neighbour_means(
    table: np.ndarray, rows: np.ndarray, column: int, choices: np.ndarray
) -> np.ndarray:
    """One station's estimates for each choice of k, ``(choice, row)``; NaN with no neighbour."""
    distances = np.sqrt(mean_of_observed((table - table[:, [column]]) ** 2, 0, empty=np.inf))
    order = np.argsort(distances, kind="stable")
    others = table[rows][:, order]  # the station's own column is empty in these rows
    weights = np.isfinite(others) / (distances[order] + 1e-9)
    rank = np.isfinite(others).cumsum(axis=1)
    means = np.full((len(choices), len(rows)), np.nan)
    for mean, k in zip(means, choices, strict=True):
        near = weights * (rank <= k)
        total = near.sum(axis=1)
        np.divide(np.nansum(near * others, axis=1), total, out=mean, where=total > 0)
    return means
