"""Charts over the local clock."""

from collections.abc import Iterator
from contextlib import contextmanager

from matplotlib.axes import Axes
from matplotlib.ticker import MultipleLocator

from fdcore.analyses.days.day_curves import clock_text
from fdcore.text.formatter import Formatter

from .figures import chart

_TICKS_APART = (1 / 12, 0.25, 0.5, 1, 2, 3, 6)  # hours


@contextmanager
def clock_chart(label: str, first: float, last: float, fmt: Formatter) -> Iterator[Axes]:
    with chart(label, fmt("Local time"), fmt) as axes:
        apart = next(hours for hours in _TICKS_APART if (last - first) / hours <= 6)
        axes.xaxis.set_major_locator(MultipleLocator(apart))
        axes.xaxis.set_major_formatter(lambda hours, _: clock_text(hours))
        axes.set_xlim(first, last + (last - first) / 25)  # room for the last tick's label
        yield axes
