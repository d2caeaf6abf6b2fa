"""Directions and showers between the stations, where kriging their quantiles would mislead."""

from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from fdcore.kinds.direction import as_degrees, as_vectors
from fdcore.numerics.quantiles import LEVELS, MEDIAN, NORMAL_SCORES

if TYPE_CHECKING:
    from .field import Field


def directions_at(field: "Field", quantiles: xr.DataArray, lat: Any, lon: Any) -> xr.DataArray:
    """Kriging of the medians' unit vectors. The arc is that nearby, widened where they disagree."""
    median = quantiles.isel(quantile=MEDIAN, drop=True)
    vectors = median.copy(data=as_vectors(median.values))
    north, east = (field.surface(part, lat, lon) for part in (vectors.real, vectors.imag))
    resultant = north.values + 1j * east.values
    offsets = field.surface(quantiles - median, lat, lon).transpose(..., "place", "quantile")
    disagreement = np.degrees(np.sqrt(-2 * np.log(np.clip(abs(resultant), 1e-9, 1))))
    widths = np.hypot(offsets.values, NORMAL_SCORES * disagreement[..., None])
    widths = np.minimum(widths, 360 * abs(LEVELS - 0.5))  # of any direction at all
    turned = as_degrees(resultant)[..., None] + np.sort(np.sign(LEVELS - 0.5) * widths)
    return offsets.copy(data=turned).rename(quantiles.name).assign_attrs(quantiles.attrs)


def amounts_at(field: "Field", forecast: xr.Dataset, lat: Any, lon: Any) -> dict[str, np.ndarray]:
    """``latent``, ``quantiles`` and ``exceed``, with the places where the stations were.

    Whether a shower hits is as uncertain at a gauge as beside it, so nothing is added for that.
    """
    latent = np.sort(field.surface(forecast["latent"], lat, lon).values.swapaxes(-1, -2))
    exceed = forecast["exceed"].transpose("threshold", ...)
    chances = np.empty((0, *latent.shape[:-1]))
    if len(exceed):
        chances = field.surface(exceed, lat, lon).values.clip(0, 1)
    power = forecast["latent"].attrs["power"]
    quantiles = np.minimum(np.maximum(latent, 0) ** power, field.transform.target.upper)
    return {"latent": latent, "quantiles": quantiles, "exceed": chances}
