"""The mean day curve of next month, with bands."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
import xarray as xr

from fdcore.curves.refitted import refitted_replicas
from fdcore.curves.sample import completed
from fdcore.curves.seasonal import outlooks
from fdcore.errors import InputError, TooLittleData, unknown
from fdcore.series.arrays import values_of
from fdcore.series.calendar import local_times
from fdcore.series.transform import TWILIGHT, Transform
from fdcore.target import Target

from .night import with_dark_as_zero
from .skipping import Skipped, skipping_notes

METHODS = ("seasonal", "paper")
LEVELS = np.array([0.95, 0.99])
REPLICAS = 5000
FEWEST_MONTHS = 3
MOST_MONTHS = 96  # older ones add little, at a cost that grows with the cube
COMPLETE_ENOUGH = 0.75  # of the hours at which a station is usually read

_QUANTILES = np.concatenate([(1 - LEVELS) / 2, (1 + LEVELS) / 2])


def next_profile(
    readings: xr.Dataset, target: Target, at: pd.Timestamp | None = None, method: str = "seasonal"
) -> xr.Dataset:
    """The mean day of the local month after the one that holds ``at``, from readings up to ``at``.

    ``at`` is UTC; by default, the month is the one after the newest step's. ``profile`` is on
    ``(station, hour)``; ``lower`` and ``upper``, on ``level`` too, bound each hour's mean on its
    own. ``past`` holds the months so far. ``attrs["notes"]`` names the stations left as NaN.
    """
    check_method(method)
    if target.step > pd.Timedelta(hours=12):
        raise InputError("a day curve needs a `step` of 12h or less")
    if at is None:
        at = readings.indexes["time"][-1] - target.step / 2
    else:
        readings = readings.sel(time=slice(at))
    if not readings.sizes["time"]:
        raise TooLittleData(f"there are no readings up to then; {FEWEST_MONTHS} months are needed")
    month = local_times(np.array([at], "M8[ns]"), target.timezone).to_numpy("M8[M]")[0] + 1
    readings = with_dark_as_zero(readings, target)
    past = monthly_curves(readings, target).isel(month=slice(-MOST_MONTHS, None))
    coming = int((month - past["month"].values[0].astype("M8[M]")).astype(int))

    # An hour that a station is seldom read at, such as the night of some loggers, stays empty.
    seen = np.isfinite(past["mean"].values)
    usual = seen.sum(axis=1) >= np.maximum(seen.sum(axis=1).max(axis=1, keepdims=True) / 4, 1)
    hours = (seen & usual[:, None]).sum(axis=2)
    whole = hours >= np.maximum(COMPLETE_ENOUGH * hours.max(axis=1, keepdims=True), 1)
    shares = np.where(whole, past["share"].values, 0)
    skipped = [_lack(np.flatnonzero(months), coming, method) for months in whole]
    notes = skipping_notes(past["station"].values, skipped, "no station has enough months")
    usable = np.array([reason is None for reason in skipped])

    if method == "paper":
        curves = _as_published(past["mean"].values[usable], whole[usable], coming, target.seed)
    else:
        scale = MonthlyScale.of(readings.isel(station=usable), target, month)
        working = scale.forward(past["mean"].values[usable])
        curves = scale.inverse(_seasonal(working, shares[usable], coming, target))
    result = np.full((len(usable), 1 + len(_QUANTILES), HOURS), np.nan)
    result[usable] = np.clip(curves, target.lower, target.upper)
    profile, lower, upper = np.split(np.where(usual[:, None], result, np.nan), [1, 3], axis=1)
    dims, attrs = ("station", "level", "hour"), readings[target.variable].attrs
    places = {name: readings[name].variable for name in ("lat", "lon") if name in readings.coords}
    return xr.Dataset(
        {
            "profile": (("station", "hour"), profile[:, 0], attrs),
            "lower": (dims, np.minimum(lower, profile)),
            "upper": (dims, np.maximum(upper, profile)),
            "past": past["mean"].where(xr.DataArray(whole, dims=("station", "month"))),
        },
        coords={"level": LEVELS, **places},
        attrs={"month": str(month), "method": method, "notes": notes},
    )


def check_method(method: str) -> None:
    if method not in METHODS:
        raise InputError(unknown("method", method, METHODS))


def _lack(months: np.ndarray, coming: int, method: str) -> Skipped | None:
    """What keeps a station with these months from a forecast."""
    needed = FEWEST_MONTHS + (method == "paper")
    if len(months) < needed:
        return Skipped(
            f"it needs {needed} months with readings on {FEWEST_DAYS} days or more of each, "
            f"and has {len(months)}"
        )
    if method == "paper" and len(pairs := _pairs(months, coming)) < FEWEST_MONTHS:
        return Skipped(
            f"the paper's method needs {FEWEST_MONTHS} pairs of months that are "
            f"{coming - months[-1]} apart, and has {len(pairs)}"
        )
    return None


def _pairs(months: np.ndarray, coming: int) -> np.ndarray:
    """The places in ``months`` of all pairs as far apart as the last is from the coming one."""
    return np.argwhere(months - months[:, None] == coming - months[-1])


def _seasonal(curves: np.ndarray, shares: np.ndarray, coming: int, target: Target) -> np.ndarray:
    filled = np.full(curves.shape, np.nan)
    for station, present in enumerate(shares > 0):
        filled[station, present] = completed(curves[station, present])
    period = 12 if "year" in target.cycles else None
    return np.array(
        [
            _with_bounds(outlook.curve, outlook.replicas(REPLICAS, target.seed))
            for outlook in outlooks(filled, shares, coming, period)
        ]
    )


def _as_published(curves: np.ndarray, whole: np.ndarray, coming: int, seed: int) -> np.ndarray:
    results = []
    for months, present in zip(curves, whole, strict=True):
        pairs = _pairs(np.flatnonzero(present), coming)
        replicated = refitted_replicas(completed(months[present]), pairs, REPLICAS, seed)
        results.append(_with_bounds(*replicated))
    return np.array(results)


def _with_bounds(curve: np.ndarray, replicas: np.ndarray) -> np.ndarray:
    return np.vstack([curve, np.quantile(np.sort(replicas.T), _QUANTILES, axis=1)])


# MERGED Each month's mean day, by the local hour of the stamp.

HOURS = 24
FEWEST_DAYS = 5  # with readings, for a month to have a mean day

_HOUR = np.timedelta64(1, "h")
_ANY_TIME = np.empty(0, "M8[ns]")  # only the clear-sky scale asks for the time


def monthly_curves(readings: xr.Dataset, target: Target) -> xr.Dataset:
    """``mean`` on ``(station, month, hour)``, and the ``share`` of each month that it rests on.

    A step longer than an hour stands for each hour that it covers. An hour that was read on too few
    days of a month is a gap.
    """
    values, times = values_of(readings, target.variable), readings["time"].values
    back = np.arange(np.ceil(target.step / pd.Timedelta(_HOUR))).astype(int) * _HOUR
    local = local_times((times[:, None] - back).ravel(), target.timezone).to_numpy()
    # By day first, so that a day counts once whatever its number of readings.
    by_day = pd.DataFrame(values.repeat(len(back), axis=0)).groupby(local.astype("M8[h]")).mean()
    stamps = by_day.index.to_numpy("M8[h]")
    month = stamps.astype("M8[M]")
    months = np.arange(month[0], month[-1] + 1)
    cells = by_day.groupby((month - month[0]).astype(int) * HOURS + stamps.astype(int) % HOURS)
    means, days = (
        table.reindex(range(len(months) * HOURS)).to_numpy(float).T.reshape(-1, len(months), HOURS)
        for table in (cells.mean(), cells.count())
    )
    enough = days >= FEWEST_DAYS
    lengths = ((months + 1).astype("M8[D]") - months.astype("M8[D]")).astype(int)
    # Not the mean over the hours: a sunshine logger has all its nights, even when out of order.
    quartile = (enough.sum(axis=2, keepdims=True) - 1) // 4
    usual_days = np.take_along_axis(np.sort(np.where(enough, days, np.nan)), quartile, axis=2)
    return xr.Dataset(
        {
            "mean": (("station", "month", "hour"), np.where(enough, means, np.nan)),
            "share": (("station", "month"), np.nan_to_num(usual_days[..., 0]) / lengths),
        },
        coords={
            "station": readings["station"].values,
            "month": months.astype("M8[ns]"),
            "hour": np.arange(HOURS),
        },
    )


@dataclass(frozen=True, eq=False)
class MonthlyScale:
    """The working scale for mean days, ``(station, month, hour)``.

    Sunshine is a share of the cloudless sky's mean day, which is known for the coming month too.
    """

    scale: Transform
    past_sky: np.ndarray | None = None  # at the times that were read
    coming_sky: np.ndarray | None = None

    @classmethod
    def of(cls, readings: xr.Dataset, target: Target, coming: np.datetime64) -> Self:
        scale, name = Transform.fit(readings, target), target.variable
        if scale.kind != "clear_sky":
            return cls(scale)

        def mean_sky(times: np.ndarray, unread: np.ndarray | bool) -> xr.DataArray:
            sky = {name: (("time", "station"), np.where(unread, np.nan, scale.sky(times)))}
            coords = {"time": times, "station": readings["station"].values}
            return monthly_curves(xr.Dataset(sky, coords), target)["mean"]

        times, day = readings["time"].values, np.timedelta64(1, "D")
        ahead = pd.date_range(times[-1], coming + 1 + day, freq=target.step, unit="ns").to_numpy()
        return cls(
            scale,
            mean_sky(times, np.isnan(values_of(readings, name))).values,
            mean_sky(ahead, False).sel(month=[coming]).values,
        )

    def forward(self, past: np.ndarray) -> np.ndarray:
        """Of the newest months, as many as there are in ``past``."""
        if self.past_sky is None:
            return self.scale.forward(past, _ANY_TIME)
        return past / (self.past_sky[:, -past.shape[1] :] + TWILIGHT)

    def inverse(self, coming: np.ndarray) -> np.ndarray:
        if self.coming_sky is None:
            return self.scale.inverse(coming, _ANY_TIME)
        return np.where(self.coming_sky > 0, coming * (self.coming_sky + TWILIGHT), 0.0)
