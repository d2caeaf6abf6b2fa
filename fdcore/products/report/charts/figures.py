"""The matplotlib style that all charts share, and their embedding as SVG."""

import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

import matplotlib.style
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fdcore.text.formats import units_text
from fdcore.text.formatter import Formatter

from .colours import GREY, INK, data_url

DASHED = (0, (4, 2))
_WIDTH, _RIGHT, _DIGIT = 288, 0.965, 5.1  # points, the share of them, and points

_STYLE = {
    "svg.fonttype": "none",  # the browser sets the text, in any script
    "svg.hashsalt": "fdcast",
    "font.family": "sans-serif",
    "font.sans-serif": ["Arial", "Liberation Sans", "Helvetica", "DejaVu Sans"],
    "font.size": 9,
    "text.parse_math": False,
    "text.color": GREY,
    "axes.edgecolor": "#b8c1ca",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.spines.left": False,
    "axes.grid": True,
    "axes.grid.axis": "y",
    "axes.axisbelow": True,
    "grid.color": "#e4e8ec",
    "xtick.color": GREY,
    "ytick.color": GREY,
    "ytick.major.size": 0,
    "lines.solid_capstyle": "round",
}


def label_of(values: xr.DataArray, variable: str, fmt: Formatter) -> tuple[str, str]:
    """A variable's name and its units, as they are printed."""
    label = fmt.name(values.attrs.get("long_name") or variable)
    return label, units_text(values.attrs.get("units"))


def with_units(label: str, units: str) -> str:
    return f"{label}, {units}" if units else label


@contextmanager
def chart(y_label: str, x_label: str, fmt: Formatter) -> Iterator[Axes]:
    """Axes of a size that suits a phone, whatever the user's own matplotlib settings."""
    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from font")
        figure = Figure(figsize=(_WIDTH / 72, 2.4))
        axes = figure.add_axes((0, 0, 1, 1))
        figure.text(0.005, 0.94, y_label)
        figure.text(0.53, 0.015, x_label, horizontalalignment="center")
        if fmt.simulated:  # a chart may be copied out of its page
            figure.text(0.995, 0.015, fmt("simulated"), horizontalalignment="right", size=8)
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_major_formatter(lambda value, _: _tick_text(value, fmt))
        axes.locator_params(nbins=5, steps=[1, 2, 5, 10])
        yield axes


def _tick_text(value: float, fmt: Formatter) -> str:
    return fmt.figures(round(value, 12) + 0.0, ",.8g").replace("-", "−")


def draw_readings(axes: Axes, x: np.ndarray, values: np.ndarray, width: float = 1.1) -> None:
    """Without a ``width``, as dots alone."""
    axes.plot(x, values, color=INK, linewidth=width)
    joined = np.pad(np.isfinite(values), 1) & (width > 0)
    isolated = np.isfinite(values) & ~joined[:-2] & ~joined[2:]  # a line cannot show these
    axes.plot(x[isolated], values[isolated], ".", color=INK, markersize=2.5)


def as_image(axes: Axes) -> str:
    """The chart as a data URL. As an image it can neither run a script nor clash in ids."""
    # Margins from the count of digits: measuring them would draw everything twice.
    labels = axes.yaxis.get_major_formatter().format_ticks(list(axes.yaxis.get_majorticklocs()))
    left = (8 + _DIGIT * max([3, *map(len, labels)])) / _WIDTH
    axes.set_position((left, 0.175, _RIGHT - left, 0.725))
    svg = io.BytesIO()
    figure = axes.get_figure(root=True)
    assert figure is not None
    figure.savefig(svg, format="svg", metadata=dict.fromkeys(["Creator", "Date", "Format", "Type"]))
    return data_url("image/svg+xml", svg.getvalue())
