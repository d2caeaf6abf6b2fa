"""Data health: where readings are missing or flagged, station by station."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from fdcore.forecaster import OWN
from fdcore.outlook.result import Run
from fdcore.products.report.charts.axes import Timeline
from fdcore.products.report.charts.heatmap import Carpet, carpets, shares_by_column
from fdcore.readings.quality.flags import BAD, SUSPECT
from fdcore.series.arrays import values_of
from fdcore.series.transform import Transform
from fdcore.text.formatter import Formatter

_PERIOD, _FEWEST_STEPS = pd.Timedelta(days=14), 60
# From good to bad; each differs from the next in lightness as well as in hue.
COLOURS = {"good": "#d5e5f0", "missing": "#6c7a89", "suspect": "#f5b400", "bad": "#8f0d2a"}


@dataclass(frozen=True)
class Health:
    span: pd.Timedelta
    usable: float  # the share of the readings due from the stations that sent any
    suspect: int
    bad: int
    mute: str  # the stations that sent nothing
    nights: bool  # whether gaps in the dark were excused
    carpets: list[Carpet]


def health(run: Run, name: str, fmt: Formatter) -> Health:
    target = run.network.target(name)
    recent = run.readings.isel(time=slice(-max(target.steps(_PERIOD), _FEWEST_STEPS), None))
    times, seen = recent.indexes["time"], np.isfinite(values_of(recent, name)).T
    flags = values_of(recent, f"{name}_flag").T if f"{name}_flag" in recent else np.ones(seen.shape)
    suspect, bad = flags == SUSPECT, flags == BAD
    # A logger of sunshine may rest at night.
    excused = Transform.fit(recent, target).dark(times.to_numpy()).T & ~seen & ~bad
    missing = ~seen & ~bad & ~excused
    # One flag shows in a column of many steps, or a spike would be lost.
    shown = [shares_by_column(cells) for cells in (bad, suspect, missing, excused)]
    shades = np.select([shown[0] > 0, shown[1] > 0, shown[2] >= 0.5, shown[3] > 0.5], [3, 2, 1, 4])

    due, heard = (~excused).sum(axis=1), (seen | bad).any(axis=1)
    usable = seen.sum(axis=1) / np.maximum(due, 1)
    never = run.forecasts[name]["basis"].to_numpy() != OWN  # such as a school, which only listens
    order = np.lexsort((-suspect.sum(axis=1), usable, never & ~heard))
    timeline, names = Timeline(times[0] - target.step, times[-1], fmt), np.array(run.stations)
    return Health(
        span=timeline.end - timeline.start,
        usable=float(seen.sum() / max(due[heard].sum(), 1)),
        suspect=int(suspect.sum()),
        bad=int(bad.sum()),
        mute=fmt.stations(names[~heard].tolist(), len(names)),
        nights=bool(excused.any()),
        carpets=carpets(
            shades[order],
            list(COLOURS.values()),
            names[order].tolist(),
            [fmt.percent(share) for share in usable[order]],
            timeline.ticks(7),
        ),
    )
