"""The days whose curve is unlike those of days like them."""

from functools import partial

import numpy as np
import pandas as pd
import xarray as xr

from fdcore.curves.detectors import FEWEST_CURVES, VOTE, check_detector, outlier_scores
from fdcore.curves.kinds import outlier_kinds
from fdcore.errors import InputError, TooLittleData
from fdcore.parallel import fan_out
from fdcore.series.rolling import mean_of_observed
from fdcore.target import Target

from .day_curves import WHOLE_DAY, Window, day_curves
from .groups import day_groups
from .night import with_dark_as_zero
from .skipping import Skipped, skipping_notes

FEWEST_POINTS = 3
MOST_POINTS = 288  # a day of five-minute steps; finer ones are averaged
COMPLETE_ENOUGH = 0.75  # of a day's readings


def unusual_days(
    readings: xr.Dataset, target: Target, method: str = VOTE, window: Window = WHOLE_DAY
) -> xr.Dataset:
    """Judge each station's days within their groups, by one detector or by the vote of all.

    On ``(station, date)``: ``score``, above 1 for an unusual day and NaN for one not judged; its
    ``kind``, empty for an ordinary day; and its ``group``. ``curves`` holds what was compared.
    ``attrs["notes"]`` says what was left out.
    """
    check_detector(method)
    curves = day_curves(with_dark_as_zero(readings, target), target, window)
    points = curves.sizes["clock"]
    if points < FEWEST_POINTS:
        raise InputError(
            f"a day's curve needs {FEWEST_POINTS} readings or more, and {window} holds {points} of "
            f"the network's steps; {'' if window == WHOLE_DAY else 'widen the window or '}"
            "shorten `step`"
        )
    if not np.isfinite(curves.values).any():
        raise TooLittleData(
            f"there are no readings of {target.variable} from {window}; this needs them on "
            f"{FEWEST_CURVES} days or more"
        )
    if points > MOST_POINTS:
        together = {"clock": -(-points // MOST_POINTS)}
        blocks = curves.coarsen(together, "pad", coord_func="max")
        curves = blocks.reduce(mean_of_observed, keep_attrs=True)
    dates, stations = curves.indexes["date"], curves["station"].values
    results = fan_out([partial(_judge, days, dates, target, method) for days in curves.values])
    notes = skipping_notes(stations, results, "no station has enough days to compare")

    score = np.full(curves.shape[:2], np.nan)
    kind, group = np.full((2, *score.shape), "", dtype=object)
    for number, result in enumerate(results):
        if not isinstance(result, Skipped):
            score[number], kind[number], group[number] = result
    for name in sorted(set(group[np.isnan(score)]) - {""}):
        thin = stations[((group == name) & np.isnan(score)).any(axis=1)]
        where = "at " + ", ".join(thin) if len(thin) <= 5 else f"at {len(thin)} stations"
        notes.append(f"{name} are not judged {where}: there are fewer than {FEWEST_CURVES}")
    dims = ("station", "date")
    return xr.Dataset(
        {"score": (dims, score), "kind": (dims, kind), "group": (dims, group), "curves": curves},
        attrs={"method": method, "window": str(window), "notes": notes},
    )


def outlier_table(judged: xr.Dataset) -> pd.DataFrame:
    """The unusual days as rows of ``station``, ``date``, ``kind``, ``score`` and ``group``."""
    station, date = cells = np.nonzero(judged["score"].values > 1)
    return pd.DataFrame(
        {
            "station": judged["station"].values[station],
            "date": np.datetime_as_string(judged["date"].values[date], "D"),
            **{name: judged[name].values[cells] for name in ("kind", "score", "group")},
        }
    )


def _judge(
    days: np.ndarray, dates: pd.DatetimeIndex, target: Target, method: str
) -> tuple[np.ndarray, np.ndarray, np.ndarray] | Skipped:
    """One station's scores, kinds and groups."""
    counts = np.isfinite(days).sum(axis=0)
    days = days[:, counts >= counts.max() / 2]  # some loggers rest at night, or read less often
    needed = max(FEWEST_POINTS, COMPLETE_ENOUGH * days.shape[1])
    whole = np.isfinite(days).sum(axis=1) >= needed
    score = np.full(len(days), np.nan)
    kind, group = np.full((2, len(days)), "", dtype=object)
    group[whole] = day_groups(dates[whole], target)
    largest = 0
    for name in set(group[whole]):
        rows = np.flatnonzero(group == name)
        largest = max(largest, len(rows))
        if len(rows) >= FEWEST_CURVES:
            score[rows] = outlier_scores(days[rows], method, target.seed)
            if (odd := score[rows] > 1).any():
                calmer = np.argsort(score[rows])[: max(3, (~odd).sum())]
                kind[rows[odd]] = outlier_kinds(days[rows[odd]], days[rows[calmer]])
    if largest < FEWEST_CURVES:
        alike = " of one kind (working days, or days off)" if "week" in target.cycles else ""
        return Skipped(
            f"it needs {FEWEST_CURVES} days{alike} with {COMPLETE_ENOUGH:.0%} of their readings, "
            f"and has {largest}"
        )
    return score, kind, group
