"""Charts of the observed and the expected."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes

from fdcore.settings import Network

from .axes import Timeline
from .figures import BLUE, INK, chart, label_of, with_units

_MOST_POINTS = 500


@contextmanager
def comparison(
    observed: xr.DataArray, expected: xr.DataArray, variable: str, network: Network
) -> Iterator[tuple[Axes, Timeline]]:
    """Two series over time, averaged down to as many points as the eye can tell apart."""
    fmt, times = network.formatter(), observed.indexes["time"]
    timeline = Timeline(times[0] - network.step, times[-1] + (times[-1] - times[0]) / 25, fmt)
    with chart(with_units(*label_of(observed, variable, fmt)), timeline.label, fmt) as axes:
        for series, colour in ((expected, BLUE), (observed, INK)):
            points = pd.DataFrame({"place": timeline(series["time"]), "value": series.to_numpy()})
            means = points.groupby(
                np.arange(len(points)) // (1 + len(times) // _MOST_POINTS)
            ).mean()
            axes.plot(*means.to_numpy().T, color=colour, linewidth=1, marker="." * (len(means) < 3))
        timeline.mark(axes)
        yield axes, timeline
