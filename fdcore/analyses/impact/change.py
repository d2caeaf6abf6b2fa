"""The change over a period at each station, and over the network."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from fdcore.errors import TooLittleData
from fdcore.series.arrays import values_of
from fdcore.series.rolling import mean_of_observed
from fdcore.target import Target

from .counterfactual import expected_days
from .days import Days, usable_covariates
from .placebos import Placebos

FEWEST_DAYS = 21


def impact(
    readings: xr.Dataset,
    target: Target,
    start: pd.Timestamp,
    end: pd.Timestamp,
    covariates: Sequence[str] = (),
) -> xr.Dataset:
    """Compare the readings in ``(start, end]`` with what those up to ``start`` foretell.

    Gives ``observed`` and ``expected`` on ``(time, station)``; ``change``, ``change_lower`` and
    ``change_upper`` per station, in per cent of the expected mean of the observed steps, with a
    90 % interval; and the same for all stations together as ``network_change``. ``covariates``
    are read through the period, so they must be ones that the event cannot have changed.
    """
    readings = readings.sel(time=slice(None, end))
    times, values = readings.indexes["time"], values_of(readings, target.variable)
    inside = np.asarray(times > start)
    if not np.isfinite(values[inside]).any():
        raise TooLittleData("there are no readings in the period; it needs one at least")
    days, names = Days.of(times, start, target), readings["station"].values
    usable, notes = _usable(names, days.cut(values), days)
    values, cut = values[:, usable], days.cut(values[:, usable])
    history = days.before - int(np.argmax(np.isfinite(cut).any(axis=(1, 2))))
    seasonal = "year" in target.cycles and history * days.size >= target.steps("365D")
    by_ratio = _is_an_amount(days.means(values)[: days.before])
    placebos = Placebos.of(days, history, int(inside.sum()), seasonal, by_ratio)
    weather = usable_covariates(readings.isel(station=usable), covariates, days)
    shape, calendars = days.shape(values, by_ratio), [days.calendar_terms("week" in target.cycles)]
    if seasonal:
        calendars.append(np.hstack([calendars[0], days.yearly_terms()]))

    fits = []
    for at in range(values.shape[1]):
        terms = [days.covariate_terms(means[:, at]) for means in weather.values()]
        designs = calendars + [np.hstack([design, *terms]) for design in calendars if terms]
        fits.append(_candidates(cut[..., at], shape[..., at], designs, days.before, placebos))
    actual, candidates, daily = map(np.array, zip(*fits, strict=True))
    weights = placebos.weights(actual, candidates)
    # The last row is the network, over the stations that have readings in each period.
    rows = (np.vstack([m, mean_of_observed(m, axis=0)]) for m in (actual, candidates @ weights))
    changes = placebos.changes(*rows).round(8)  # rounding error is no clear change

    combine = np.multiply if by_ratio else np.add
    stepwise = combine((weights @ daily).T[:, None], shape[days.before :])
    period = readings[target.variable].transpose("time", "station").isel(time=inside)
    expected = np.full(period.shape, np.nan)
    expected[:, usable] = stepwise.reshape(-1, values.shape[1])[: len(expected)]
    expected = expected.clip(target.lower, target.upper)
    result = xr.Dataset({"observed": period, "expected": period.copy(data=expected)})
    for key, change in zip(("change", "change_lower", "change_upper"), changes, strict=True):
        each = np.full(len(usable), np.nan)
        each[usable] = change[:-1]
        result[key], result[f"network_{key}"] = ("station", each), change[-1]

    placebo_days = placebos.steps * target.step / pd.Timedelta(days=1)
    unbounded = names[usable][np.isnan(changes[1, :-1])]
    notes += [f"{name} has no interval: its history is too broken" for name in unbounded]
    notes += [
        f"{name} has too few readings to be used" for name in covariates if name not in weather
    ]
    if "year" in target.cycles and not seasonal:
        notes.append("with under a year of history, the change includes that of the seasons")
    if placebos.steps < inside.sum():
        notes.append(
            "the history is too short for placebo periods as long as this one, so the interval "
            f"rests on ones of {placebo_days:.0f} days and leaves out any slower drift"
        )
    return result.assign_attrs(
        notes=notes,
        covariates=list(weather),
        placebos=len(placebos.periods),
        placebo_days=placebo_days,
    )


def _usable(names: np.ndarray, cut: np.ndarray, days: Days) -> tuple[np.ndarray, list[str]]:
    history = np.isfinite(cut[: days.before]).any(axis=1).sum(axis=0)
    heard = np.isfinite(cut[days.before :]).any(axis=(0, 1))
    alive = (np.nan_to_num(cut[: days.before]) != 0).any(axis=(0, 1))
    usable = heard & alive & (history >= FEWEST_DAYS)
    if not usable.any():
        raise TooLittleData(
            f"a station needs {FEWEST_DAYS} days with readings, not all zero, before the period; "
            f"the best has {history[heard & alive].max(initial=0)}. Start later, or add readings"
        )
    notes = []
    for at in np.flatnonzero(~usable):
        why = f"it has {history[at]} days with readings before the period, and needs {FEWEST_DAYS}"
        if history[at] >= FEWEST_DAYS:
            why = "it read only zero before" if heard[at] else "it has no readings in the period"
        notes.append(f"{names[at]} is skipped: {why}")
    return usable, notes


def _is_an_amount(means: np.ndarray) -> bool:
    """Whether effects multiply, as on a concentration, and do not add, as on a net flow."""
    return bool((means < 0).mean(axis=0).max() < 0.01 and (np.nansum(means, axis=0) > 0).all())


def _candidates(
    cut: np.ndarray, shape: np.ndarray, designs: list[np.ndarray], before: int, placebos: Placebos
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """One station's observed mean in each period, and each candidate's over the same steps; and
    the candidates' days in the real period. A candidate is a design and a memory of the level."""
    by_ratio, seen = placebos.by_ratio, np.isfinite(cut)
    periods = [*placebos.periods, slice(before, len(cut))]
    means = _history_means(cut, shape, before, by_ratio)
    fits = [expected_days(terms, means, periods, by_ratio) for terms in designs]
    daily = [np.vstack(of_period) for of_period in zip(*fits, strict=True)]
    actual = np.full(len(periods), np.nan)
    candidates = np.full((len(periods), len(daily[0])), np.nan)
    thinned = placebos.gaps_like(seen[before:])
    for at, period in enumerate(periods):
        used = seen[period] & thinned if period.start < before else seen[period]
        if used.any() and np.isfinite(daily[at]).all() and (not by_ratio or daily[at].min() > 0):
            counts, shares = used.sum(axis=1), (shape[period] * used).sum(axis=1)
            total = daily[at] @ shares if by_ratio else daily[at] @ counts + shares.sum()
            actual[at], candidates[at] = cut[period][used].mean(), total / counts.sum()
    return actual, candidates, daily[-1]


def _history_means(cut: np.ndarray, shape: np.ndarray, before: int, by_ratio: bool) -> np.ndarray:
    """Daily means that allow for which hours are missing; NaN from the period on."""
    means = mean_of_observed(cut, axis=1)
    covered = mean_of_observed(np.where(np.isfinite(cut), shape, np.nan), axis=1)
    means = means / np.where(covered > 0.2, covered, np.nan) if by_ratio else means - covered
    means[before:] = np.nan
    return means
