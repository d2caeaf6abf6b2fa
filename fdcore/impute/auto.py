"""An ensemble of fillers, weighted by greedy search on held-out readings."""

from collections import Counter
from pkgutil import resolve_name
from typing import Any

import numpy as np
import xarray as xr

from fdcore.errors import TooLittleData
from fdcore.notes import Note
from fdcore.series.arrays import values_of
from fdcore.series.partition import station_groups
from fdcore.series.transform import Z90, Transform
from fdcore.target import Target

from . import FILLERS, Filled, linear
from .masking import holdout_mask

# `knn` and `missforest` see no time order, and lose to these.
CANDIDATES = {
    **{name: FILLERS[name] for name in ("linear", "arima", "sarh", "learned")},
    "autoregression": "fdcore.impute.learned.first_guess:fill",
}
_CHEAP_OPTIONS = {"learned": {"examples": 60_000}}  # for the validation
# A shorter record, such as the one that each forecast's report fills, does not repay the learning.
_MIN_STEPS_TO_LEARN = 2000
_MIN_HOLDOUT = 30
_SHARES = 5  # the mix is made in fifths
_MIN_GAIN = 0.01  # that a change of the mix must bring


def fill(readings: xr.Dataset, target: Target, notes: list[Note] | None = None) -> Filled:
    """Validate the candidates, then fill with the mix of least absolute error.

    Validation also scales the standard deviation, so that its 90 % intervals would have held. A
    large network is tried on one group of neighbours. ``notes`` receives what was used and what
    was left out.
    """
    notes = [] if notes is None else notes
    shares, inflation = _select(readings, target, notes)
    results = _run({name: {} for name in shares}, readings, target, notes)
    shares = Counter({name: shares[name] for name in results})
    used = [Note("fill_share", method=m, share=n / shares.total()) for m, n in shares.most_common()]
    notes.append(Note("fill_mix", fillers=used or ["linear"]))
    estimate, sd = _mix(results, shares) if results else linear.fill(readings, target)
    return estimate, sd * inflation


def _select(readings: xr.Dataset, target: Target, notes: list[Note]) -> tuple[Counter[str], float]:
    transform = Transform.fit(readings, target)
    values, dark = values_of(readings, target.variable), transform.dark(readings["time"].values)
    groups = station_groups(values, transform.lat, transform.lon)
    members = groups[len(groups) // 2].members if groups else np.arange(0)
    values, daylight = values[:, members], ~dark[:, members]
    observed, gaps = np.isfinite(values) & daylight, ~np.isfinite(values) & daylight
    rng = np.random.default_rng(target.seed)
    holdout = holdout_mask(observed, gaps, target.steps("1D"), rng)
    if holdout.sum() < _MIN_HOLDOUT:
        notes.append(Note("fill_not_validated"))
        return Counter(["linear"]), 1.0

    sample = readings.isel(station=members)
    masked = np.where(holdout, np.nan, values)
    sample[target.variable] = (("time", "station"), masked, sample[target.variable].attrs)
    for name in target.covariates:  # one that is missing in the real gaps must be in these too
        covariate = values_of(sample, name)
        if np.isnan(covariate[gaps]).sum() > gaps.sum() / 2:
            sample[name] = (("time", "station"), np.where(holdout, np.nan, covariate))
    short = len(values) < _MIN_STEPS_TO_LEARN
    tried = {n: _CHEAP_OPTIONS.get(n, {}) for n in CANDIDATES if not (short and n == "learned")}
    filled = _run(tried, sample, target, notes)
    results = {name: (estimate[holdout], sd[holdout]) for name, (estimate, sd) in filled.items()}
    shares = _greedy_shares(results, values[holdout])
    estimate, sd = _mix(results, shares)
    ratios = np.abs(estimate - values[holdout])[sd > 0] / sd[sd > 0]
    return shares, float(np.quantile(ratios, 0.9)) / Z90 if len(ratios) >= _MIN_HOLDOUT else 1.0


def _run(
    fillers: dict[str, dict[str, Any]], readings: xr.Dataset, target: Target, notes: list[Note]
) -> dict[str, Filled]:
    """What each filler gives, with the straight line wherever it has no estimate."""
    line, line_sd = linear.fill(readings, target)
    results = {}
    for name, options in fillers.items():
        try:
            estimate, sd = resolve_name(CANDIDATES[name])(readings, target, **options)
        except TooLittleData as error:
            notes.append(Note("filler_left_out", method=name).because(error))
        except Exception as error:  # a filler that fails costs only its own part
            notes.append(Note("filler_failed", method=name).because(error))
        else:
            valid = np.isfinite(estimate) & np.isfinite(sd)
            results[name] = np.where(valid, estimate, line), np.where(valid, sd, line_sd)
    return results


def _greedy_shares(results: dict[str, Filled], truth: np.ndarray) -> Counter[str]:
    """Start from the best single filler, and hand over one share at a time while that pays."""

    def error(shares: Counter[str]) -> float:
        return float(np.abs(_mix(results, shares)[0] - truth).mean())

    shares = min((Counter({name: _SHARES}) for name in results), key=error)
    while True:
        moves = [shares - Counter([a]) + Counter([b]) for a in shares for b in results]
        best = min(moves, key=error)
        if not error(best) < (1 - _MIN_GAIN) * error(shares):
            return shares
        shares = best


def _mix(results: dict[str, Filled], shares: Counter[str]) -> Filled:
    estimate, sd = np.average([results[name] for name in shares], 0, list(shares.values()))
    return estimate, sd
