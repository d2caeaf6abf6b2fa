"""The mix of fillers that does best on gaps cut like the real ones."""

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

from . import FILLERS, linear
from .masking import cut_like_gaps

# `knn` and `missforest` see no time order, and lose to these.
CANDIDATES = {
    **{name: FILLERS[name] for name in ("linear", "arima", "sarh", "learned")},
    "autoregression": "fdcore.impute.learned.first_guess:fill",
}
_TRIAL_OPTIONS = {"learned": {"examples": 60_000}}  # which make a trial cheap
# A shorter record, such as the one that each forecast's report fills, does not repay the learning.
_FEWEST_STEPS_TO_LEARN = 2000
_LEAST_CUT = 30
_SHARES = 5  # the mix is made in fifths
_LEAST_GAIN = 0.01  # that a change of the mix must bring

Filled = tuple[np.ndarray, np.ndarray]


def fill(readings: xr.Dataset, target: Target, notes: list[Note] | None = None) -> Filled:
    """Try the candidates on cut gaps, then fill with the mix of least absolute error.

    The trial also scales the standard deviation, so that its 90 % intervals would have held. A
    large network is tried on one group of neighbours. ``notes`` receives what was used and what
    was left out.
    """
    notes = [] if notes is None else notes
    shares, widening = _trial(readings, target, notes)
    results = _run({name: {} for name in shares}, readings, target, notes)
    shares = Counter({name: shares[name] for name in results})
    used = [Note("fill_share", method=m, share=n / shares.total()) for m, n in shares.most_common()]
    notes.append(Note("fill_mix", fillers=used or ["linear"]))
    estimate, sd = _mix(results, shares) if results else linear.fill(readings, target)
    return estimate, sd * widening


def _trial(readings: xr.Dataset, target: Target, notes: list[Note]) -> tuple[Counter[str], float]:
    scale = Transform.fit(readings, target)
    values, dark = values_of(readings, target.variable), scale.dark(readings["time"].values)
    groups = station_groups(values, scale.lat, scale.lon)
    members = groups[len(groups) // 2].members if groups else np.arange(0)
    values, lit = values[:, members], ~dark[:, members]
    seen = np.isfinite(values)
    rng = np.random.default_rng(target.seed)
    cut = cut_like_gaps(seen & lit, ~seen & lit, target.steps("1D"), rng)
    if cut.sum() < _LEAST_CUT:
        notes.append(Note("fill_not_validated"))
        return Counter(["linear"]), 1.0

    sample = readings.isel(station=members)
    hidden = np.where(cut, np.nan, values)
    sample[target.variable] = (("time", "station"), hidden, sample[target.variable].attrs)
    for name in target.covariates:  # one that fails with the real gaps must fail with the cut ones
        covariate = values_of(sample, name)
        if np.isnan(covariate[~seen & lit]).sum() > (~seen & lit).sum() / 2:
            sample[name] = (("time", "station"), np.where(cut, np.nan, covariate))
    short = len(values) < _FEWEST_STEPS_TO_LEARN
    tried = {n: _TRIAL_OPTIONS.get(n, {}) for n in CANDIDATES if not (short and n == "learned")}
    results = {
        name: (estimate[cut], sd[cut])
        for name, (estimate, sd) in _run(tried, sample, target, notes).items()
    }
    shares = _best_shares(results, values[cut])
    estimate, sd = _mix(results, shares)
    ratios = np.abs(estimate - values[cut])[sd > 0] / sd[sd > 0]
    return shares, float(np.quantile(ratios, 0.9)) / Z90 if len(ratios) >= _LEAST_CUT else 1.0


def _run(
    fillers: dict[str, dict[str, Any]], readings: xr.Dataset, target: Target, notes: list[Note]
) -> dict[str, Filled]:
    """What each filler gives, with the straight line wherever it cannot say."""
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
            said = np.isfinite(estimate) & np.isfinite(sd)
            results[name] = np.where(said, estimate, line), np.where(said, sd, line_sd)
    return results


def _best_shares(results: dict[str, Filled], truth: np.ndarray) -> Counter[str]:
    """Start from the best single filler, and hand over one share at a time while that pays."""

    def error(shares: Counter[str]) -> float:
        return float(np.abs(_mix(results, shares)[0] - truth).mean())

    shares = min((Counter({name: _SHARES}) for name in results), key=error)
    while True:
        moves = [shares - Counter([a]) + Counter([b]) for a in shares for b in results]
        best = min(moves, key=error)
        if not error(best) < (1 - _LEAST_GAIN) * error(shares):
            return shares
        shares = best


def _mix(results: dict[str, Filled], shares: Counter[str]) -> Filled:
    estimate, sd = np.average([results[name] for name in shares], 0, list(shares.values()))
    return estimate, sd
