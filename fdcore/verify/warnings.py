"""How well the warnings of daily limits did, beside "same as yesterday"."""

from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd
import xarray as xr

from fdcore.forecaster import Forecaster

_BINS = 10


def warning_scores(result: xr.Dataset, keep: Sequence[Hashable] = ()) -> xr.Dataset:
    """Scores of each daily limit's warnings, on the station-days that both called.

    Parameters
    ----------
    result
        The ``backtest`` of a target with daily limits.
    keep
        Dimensions to score separately, such as ``day``.

    Returns
    -------
    By ``limit`` and ``model``, "forecast" or "yesterday": the counts ``cases``, ``hits``,
    ``misses`` and ``false_alarms``; ``csi``, hits over the sum of those three; and ``brier``. By
    ``bin`` of the forecast's chance, a reliability diagram: ``bin_chance``, ``bin_frequency`` and
    ``bin_count``.
    """
    chance, yesterday = result["daily_chance"], result["daily_yesterday"]
    crossed = result["daily_crossed"].where(chance.notnull() & yesterday.notnull())
    over = [dim for dim in crossed.dims if dim not in ("limit", *keep)]
    models = pd.Index(["forecast", "yesterday"], name="model", dtype=object)
    warned, said = (xr.concat([own, yesterday], models) for own in (result["daily_warned"], chance))
    hits, misses, false_alarms = (
        ((warned == warning) & (crossed == outcome)).sum(over)
        for warning, outcome in ((1, 1), (0, 1), (1, 0))
    )
    squared = (said - crossed) ** 2
    cases, events = squared.count(over), hits + misses + false_alarms
    bins = xr.DataArray(np.arange(_BINS), dims="bin")
    inside = ((chance * _BINS // 1).clip(max=_BINS - 1) == bins) & crossed.notnull()
    count = inside.sum(over)
    scores = {
        "cases": cases,
        "hits": hits,
        "misses": misses,
        "false_alarms": false_alarms,
        "csi": hits / events.where(events > 0),
        "brier": squared.sum(over) / cases.where(cases > 0),
        "bin_chance": chance.where(inside).sum(over) / count.where(count > 0),
        "bin_frequency": crossed.where(inside).sum(over) / count.where(count > 0),
        "bin_count": count,
    }
    return xr.Dataset(scores).transpose("limit", "model", ...)


def past_warning_scores(forecaster: Forecaster) -> xr.Dataset | None:
    """``warning_scores`` of the calibration period, one call a day for today and tomorrow.

    The models had not seen those days, but the calibration and ``warn_at`` were fitted on them.
    """
    if (calibration := forecaster.daily_calibration) is None:
        return None
    limits = forecaster.target.daily
    chance, crossed, yesterday = np.stack([calibration.past_calls[x.name] for x in limits], axis=1)
    warned = chance >= np.array([forecaster.warn_at(limit) for limit in limits])[:, None]
    calls = {"chance": chance, "warned": warned, "crossed": crossed, "yesterday": yesterday}
    scores = warning_scores(
        xr.Dataset(
            {f"daily_{name}": (("limit", "case"), values) for name, values in calls.items()},
            coords={"limit": [limit.name for limit in limits]},
        )
    )
    since, until = map(pd.Timestamp, calibration.period)
    return scores.assign_attrs(since=since, until=until) if scores["cases"].any() else None
