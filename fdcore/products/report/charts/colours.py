"""Palettes, colour scales, and indexed PNG images."""

import base64
import io
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import cycle
from typing import Self

import numpy as np
from matplotlib import colormaps
from matplotlib.ticker import MaxNLocator
from PIL import Image

# From Okabe and Ito's palette, which colour-blind readers can tell apart.
INK, BLUE, ORANGE, VERMILION, GREY = "#1c2733", "#0072b2", "#e69f00", "#c04a00", "#5b6875"
# Paul Tol's muted palette, likewise, with its two palest darkened to show as thin lines.
MUTED = ("#c9a227", "#5fb4dd", "#117733", "#cc6677", "#332288", "#44aa99", "#aa4499", "#999933")
_FIXED = {"persistence": "#8793a0", "pretrained": "#882255", "blend": INK}
SHADES = 48


@dataclass(frozen=True)
class Ramp:
    """A colour scale. Those in use darken steadily, so they read in grey and to any eyes."""

    palette: list[str]
    ticks: list[float]  # evenly along the palette, from end to end
    thresholds: Sequence[tuple[float, str]] = ()  # from 0 at one end to 1 at the other
    labels: Sequence[str] = ()  # in place of the ticks' numbers

    @classmethod
    def around_compass(cls, points: Sequence[str]) -> Self:
        """Cyclic, from north to north."""
        shades = palette_of("twilight", margin=0.5 / SHADES)
        return cls(shades, [0, 90, 180, 270, 360], labels=[*points[::4], points[0]])

    @classmethod
    def between(cls, low: float, high: float, colormap: str) -> Self:
        # Long numbers leave room for fewer ticks.
        locator = MaxNLocator(6 if 0.01 < abs(high) < 10_000 else 3, steps=[1, 2, 2.5, 5, 10])
        varies = high - low > 1e-5 * abs(high) + 1e-9
        ticks = np.round(locator.tick_values(low, high if varies else low + 1), 12) + 0.0
        return cls(palette_of(colormap), ticks.tolist())

    @classmethod
    def around_zero(cls, values: np.ndarray) -> Self:
        size = float(np.nan_to_num(np.abs(values)).max(initial=0)) or 1.0
        end = MaxNLocator(2, steps=[1, 2, 2.5, 3, 4, 5, 6, 8, 10]).tick_values(0, size)[-1]
        return cls(palette_of("RdBu_r"), (end * np.linspace(-1, 1, 5)).tolist())

    def share(self, values: np.ndarray | float) -> np.ndarray:
        return (np.asarray(values) - self.ticks[0]) / (self.ticks[-1] - self.ticks[0])

    def shades(self, values: np.ndarray) -> np.ndarray:
        """Indices of the palette; one past its end where there is no value."""
        shades = np.clip(SHADES * self.share(values), 0, SHADES - 1)
        return np.nan_to_num(shades, nan=SHADES).astype(np.uint8)


@dataclass(frozen=True)
class Categories:
    """Colours that go by name. Official ones may not suit every eye, so the names always show."""

    palette: list[str]
    names: list[str]

    def shades(self, values: np.ndarray) -> np.ndarray:
        """Of ``values`` that count from 1."""
        return np.nan_to_num(values - 1, nan=len(self.palette)).astype(np.uint8)


def model_colours(models: Iterable[str]) -> dict[str, str]:
    muted = cycle(MUTED)
    return {str(model): _FIXED.get(model) or next(muted) for model in models}


def palette_of(colormap: str, margin: float = 0.08) -> list[str]:
    shades = colormaps[colormap](np.linspace(margin, 1 - margin, SHADES), bytes=True)[:, :3]
    return [f"#{shade.tobytes().hex()}" for shade in shades]


def as_png(shades: np.ndarray, palette: Sequence[str]) -> str:
    """A pixel per cell, as a data URL. The index past the palette's end is transparent."""
    image, png = Image.fromarray(np.ascontiguousarray(shades, dtype=np.uint8)), io.BytesIO()
    image.putpalette(bytes.fromhex("".join(colour[1:] for colour in [*palette, "#ffffff"])))
    image.save(png, format="png", transparency=len(palette))
    return data_url("image/png", png.getvalue())


def data_url(media_type: str, content: bytes) -> str:
    return f"data:{media_type};base64,{base64.b64encode(content).decode()}"
