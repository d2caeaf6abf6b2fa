"""Regression kriging, with a numerical model's field as the external drift.

The surface gains ``β (g − Σ w gᵢ)``: what kriging the model's own values ``g`` from the stations
misses of its field. That is zero at a station, so the map still meets the stations' forecasts.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import xarray as xr
from scipy.interpolate import RegularGridInterpolator
from scipy.ndimage import distance_transform_edt
from scipy.spatial import KDTree
from scipy.special import stdtrit

from fdcore.guidance.runs import AlignedRuns, Guidance
from fdcore.numerics.sphere import distinct, points_of
from fdcore.series.arrays import places_of, values_of
from fdcore.series.rolling import mean_of_observed
from fdcore.series.transform import Transform
from fdcore.stored import Stored
from fdcore.target import Target

from .kriging import leave_one_out
from .variogram import Variogram

_ORIGINS, _LEADS = 300, 6  # that are sampled
_MIN_STATIONS = 5
_MIN_TIMES = 48  # at each of them
_MIN_GAIN = 0.02
_CONFIDENCE = 0.995  # neighbours' residuals are not independent, so the true level is lower
_LIMIT = 6.0  # times the drift's root mean square at the stations
_FADE = 1 / 24  # of a map's side, over which the drift dies away towards a masked cell


@dataclass(frozen=True, eq=False)
class Drift(Stored, key="drift"):
    """What leaving each station out showed of one model's pattern."""

    source: str  # the guidance's name
    coefficient: float = 0.0  # 0 unless it helps
    gain: float | None = None  # the share of the RMSE that it saves; None with too little to judge
    limit: float = 0.0  # on the transformed scale, against a field gone wrong

    @classmethod
    def fit(
        cls, guidance: Guidance, readings: xr.Dataset, transform: Transform, variogram: Variogram
    ) -> Self:
        """Regress the readings' leave-one-out residuals on the model's, as it was known ahead.

        A lasting pattern has only as many cases as there are stations. So the gain, and the
        coefficient's standard error, come from a jackknife over the stations.
        """
        target, times = transform.target, readings["time"].values
        since = max(guidance.usable.min(), times[-1] - np.timedelta64(365, "D"))
        origins = np.flatnonzero(times[:-1] >= since)
        if not len(origins):
            return cls(guidance.name)
        origins = np.sort(np.random.default_rng(target.seed).permutation(origins)[:_ORIGINS])
        leads = np.unique(np.linspace(1, target.horizon, _LEADS).astype(int))
        said = _as_of(guidance, target, readings, times[origins], leads)
        rows = origins[:, None] + leads
        said, rows = said[rows < len(times)], rows[rows < len(times)]
        observed = values_of(readings, target.variable)[rows]
        both = transform.forward(np.stack([observed, said]), times[rows])
        seen = np.isfinite(both).all(axis=0)
        _, first = np.unique(rows, return_index=True)
        kept = seen[first].sum(axis=0) >= _MIN_TIMES
        points = points_of(transform.lat[kept], transform.lon[kept])
        if kept.sum() < _MIN_STATIONS or len(distinct(points)) < _MIN_STATIONS:
            return cls(guidance.name)

        seen, weights = seen[:, kept], leave_one_out(points, variogram.through_stations())[0]
        missed, drift = (_residuals(np.where(seen, v[:, kept], np.nan), weights) for v in both)
        products, squares = (missed * drift).sum(axis=0), (drift**2).sum(axis=0)
        if not (squares.sum() - squares.max() > 1e-9 * (missed**2).sum() > 0):
            return cls(guidance.name, gain=0.0)
        coefficient, count = products.sum() / squares.sum(), len(points)
        without = (products.sum() - products) / (squares.sum() - squares)
        gain = 1 - np.sqrt(((missed - without * drift) ** 2).sum() / (missed**2).sum())
        error = np.sqrt((count - 1) * without.var())
        if gain < _MIN_GAIN or coefficient <= stdtrit(count - 1, _CONFIDENCE) * error:
            return cls(guidance.name, gain=float(gain))
        limit = _LIMIT * coefficient * np.sqrt(squares.sum() / seen.sum())
        return cls(guidance.name, float(coefficient), float(gain), float(limit))


@dataclass(frozen=True, eq=False)
class Pattern:
    """A model's values for the times of some forecasts, as of their origins: at listed places."""

    times: np.ndarray  # (origin, lead)
    values: np.ndarray  # (origin, lead, place)
    lat: np.ndarray
    lon: np.ndarray

    @classmethod
    def of(cls, guidance: Guidance, issued: xr.Dataset, target: Target) -> "Pattern":
        origins, times = _frame(issued)
        stations = xr.Dataset(coords={"time": origins, "station": issued["station"].values})
        values = _as_of(guidance, target, stations, origins, target.leads)
        return cls(times, values, *places_of(issued))

    def at(self, lat: np.ndarray, lon: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The values, ``(origin, lead, place)``, and from 0 to 1 how far to follow them."""
        listed = np.nan_to_num(points_of(self.lat, self.lon))
        apart, nearest = KDTree(listed).query(points_of(lat, lon))
        values = np.where(apart < 1e-3, self.values[..., nearest], np.nan)
        return values, np.isfinite(values).astype(float)


@dataclass(frozen=True, eq=False)
class MapPattern(Pattern):
    """Likewise on a lattice: ``values`` is ``(y, x, lead, 3)``, and ``lat`` and ``lon`` its axes.

    The three are the value (0 where masked), whether there is one, and how far to follow it.
    """

    @classmethod
    def of(cls, guidance: Guidance, issued: xr.Dataset, target: Target) -> "Pattern":
        assert guidance.maps is not None
        origins, times = _frame(issued)
        maps = guidance.maps[[guidance.forecasts[target.variable]]].sortby(["y", "x"])
        usable = xr.DataArray(guidance.usable, {"run": guidance.runs["run"].values})
        cells = maps.stack(station=("y", "x"), create_index=False)
        cells = cells.assign_coords(
            station=np.arange(cells.sizes["station"]),
            usable=("run", usable.reindex(run=maps["run"].values).values),
        )
        frame = xr.Dataset(coords={"time": origins, "station": cells["station"].values})
        fields = _as_of(replace(guidance, runs=cells), target, frame, origins, target.leads)
        fields = fields.reshape(target.horizon, maps.sizes["y"], maps.sizes["x"])
        valid, fade = np.isfinite(fields), max(1, _FADE * max(fields.shape[1:]))
        inland = [distance_transform_edt(np.pad(mask, 1))[1:-1, 1:-1] / fade for mask in valid]
        layers = np.stack([np.where(valid, fields, 0), valid, np.minimum(inland, 1)], axis=-1)
        # A rim of masked cells lets the drift fade at the lattice's edge too.
        layers = np.pad(np.moveaxis(layers, 0, 2), [(1, 1), (1, 1), (0, 0), (0, 0)])
        lat, lon = (np.pad(maps[a].values, 1, "reflect", reflect_type="odd") for a in "yx")
        return cls(times, layers, lat, lon)

    def at(self, lat: np.ndarray, lon: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        bilinear = RegularGridInterpolator((self.lat, self.lon), self.values, "linear", False, 0.0)
        total, valid, share = bilinear((lat, (lon - self.lon[0]) % 360 + self.lon[0])).T[:, None]
        return total / np.where(valid > 0, valid, np.nan), share


def has_map(guidance: Guidance, target: Target) -> bool:
    """Whether a model has runs and a grid of the very variable."""
    own, maps = guidance.forecasts.get(target.variable), guidance.maps
    return maps is not None and all(own in d and d.sizes["run"] for d in (maps, guidance.runs))


def _as_of(
    guidance: Guidance, target: Target, frame: xr.Dataset, origins: np.ndarray, leads: np.ndarray
) -> np.ndarray:
    own = guidance.forecasts[target.variable]
    alone = replace(guidance, runs=guidance.runs[[own]], forecasts={target.variable: own})
    return AlignedRuns.of(alone, frame, target.step).as_of(origins, leads)[0][0].astype(float)


def _frame(issued: xr.Dataset) -> tuple[np.ndarray, np.ndarray]:
    origins = np.atleast_1d(issued["origin"].values)
    return origins, issued["time"].transpose(..., "lead").values.reshape(len(origins), -1)


def _residuals(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Of kriging each station from the others, where a gap stands at its usual offset; 0 in it."""
    means = mean_of_observed(values, axis=0)
    shared = mean_of_observed(values - means, axis=1, empty=0.0)[:, None]
    filled = np.where(np.isnan(values), means + shared, values)
    return np.nan_to_num(values - filled @ weights.T)
