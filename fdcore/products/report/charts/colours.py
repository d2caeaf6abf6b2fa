"""From values to colours, and from colours to small pictures."""

import io
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from matplotlib import colormaps
from matplotlib.ticker import MaxNLocator
from PIL import Image

from .figures import data_address

SHADES = 48


@dataclass(frozen=True)
class Ramp:
    """A colour scale. Those in use darken steadily, so they read in grey and to any eyes."""

    palette: list[str]
    ticks: list[float]  # evenly along the palette, from end to end
    marks: Sequence[tuple[float, str]] = ()  # thresholds, from 0 at one end to 1 at the other

    @classmethod
    def between(cls, low: float, high: float, colours: str) -> Self:
        # Long numbers leave room for fewer ticks.
        locator = MaxNLocator(6 if 0.01 < abs(high) < 10_000 else 3, steps=[1, 2, 2.5, 5, 10])
        varies = high - low > 1e-5 * abs(high) + 1e-9
        ticks = np.round(locator.tick_values(low, high if varies else low + 1), 12) + 0.0
        shades = colormaps[colours](np.linspace(0.08, 0.92, SHADES), bytes=True)[:, :3]
        return cls([f"#{shade.tobytes().hex()}" for shade in shades], ticks.tolist())

    @classmethod
    def around_zero(cls, values: np.ndarray) -> Self:
        size = float(np.nan_to_num(np.abs(values)).max(initial=0)) or 1.0
        end = MaxNLocator(2, steps=[1, 2, 2.5, 3, 4, 5, 6, 8, 10]).tick_values(0, size)[-1]
        return cls(cls.between(0, 1, "RdBu_r").palette, (end * np.linspace(-1, 1, 5)).tolist())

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


def as_png(shades: np.ndarray, palette: Sequence[str]) -> str:
    """A pixel per cell, as a data address. The index past the palette's end is transparent."""
    image, png = Image.fromarray(np.ascontiguousarray(shades, dtype=np.uint8)), io.BytesIO()
    image.putpalette(bytes.fromhex("".join(colour[1:] for colour in [*palette, "#ffffff"])))
    image.save(png, format="png", transparency=len(palette))
    return data_address("image/png", png.getvalue())
