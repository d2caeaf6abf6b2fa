"""The days' forecasts as one dataset, with their chances, warnings and basis."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from fdcore.numerics.quantiles import LEVELS, MEDIAN
from fdcore.target import DailyStatistic

from .aggregation import already_crossed, bounds
from .ahead import DayForecast, DaysAhead
from .calibration import chance_of_crossing

PARTLY, TOO_FEW = ", part of the day", "too few hours"  # of a day's basis
_CELLS = ("statistic", "origin", "day", "station")


def daily_dataset(
    ahead: DaysAhead,
    statistics: Sequence[DailyStatistic],
    forecasts: Sequence[DayForecast],
    warn_at: Sequence[float],
    basis: np.ndarray,
) -> xr.Dataset:
    """As ``Forecaster.daily`` gives it. ``basis`` is that of each station's hourly forecast."""
    pairs, target = list(zip(statistics, forecasts, strict=True)), ahead.target
    quantiles = np.array([day.quantiles for day in forecasts])
    chance = np.array([chance_of_crossing(day, each, ahead) for each, day in pairs])
    least = np.array([bounds(day.so_far, each, target)[0] for each, day in pairs])
    basis = np.where([day.share < 1 for day in forecasts], np.char.add(basis, PARTLY), basis)
    hours = np.array([day.measured for day in forecasts]) * (target.step / pd.Timedelta(hours=1))
    values = {
        "median": quantiles[..., MEDIAN],
        "p05": quantiles[..., 0],
        "p95": quantiles[..., -1],
        "chance": chance,
        "warned": chance >= np.reshape(warn_at, (-1, 1, 1, 1)),
        "already": np.array([already_crossed(day.so_far, each, target) for each, day in pairs]),
        "at_least": np.where(np.isfinite(least), least, np.nan),
        "measured": np.nan_to_num(hours),
        "basis": np.where(np.isnan(quantiles[..., MEDIAN]), TOO_FEW, basis),
    }
    if target.kind == "sum":
        values["expected"] = np.array([day.expected for day in forecasts])
        values["chance_of_zero"] = np.array([day.dry for day in forecasts])
    daily = xr.Dataset(
        {name: (_CELLS, each) for name, each in values.items()},
        coords={
            "statistic": [each.name for each in statistics],
            "method": ("statistic", [each.statistic for each in statistics]),
            "steps": ("statistic", [each.steps for each in statistics]),
            "level": ("statistic", np.array([each.level for each in statistics], dtype=float)),
            "below": ("statistic", [each.below for each in statistics]),
            "warn_at": ("statistic", list(warn_at)),
            "origin": ahead.days.times[ahead.rows],
            "day": np.arange(ahead.numbers.shape[1]),
            "date": (("origin", "day"), ahead.days.dates[ahead.numbers]),
            "time": (("origin", "day"), ahead.ends),
            "quantile": LEVELS,
        },
    )
    return daily.assign(quantiles=((*_CELLS, "quantile"), quantiles))
