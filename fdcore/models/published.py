"""The papers' own forms of the models, with their settings carried over to any network."""

from dataclasses import dataclass
from typing import Any, Self

import xarray as xr

from fdcore.errors import TooLittleData
from fdcore.notes import Note
from fdcore.series.arima_lags import Factor
from fdcore.target import Target

from .arh import Arh
from .cycle_arima import CycleArima
from .kernel import Kernel
from .sarh import Sarh
from .sarima import Sarima

_REGULAR = Factor(ar=16, d=1)
_TURNS = 5  # the paper's record is five years long
_BANDWIDTH = 480 / 2920  # of a turn
_COMPONENTS = 3  # the paper does not say


@dataclass(frozen=True, eq=False)
class PublishedSarh(Sarh, key="model:sarh_published"):
    """Moreno Morales's field: the readings less their means, forecast by the powers of Ψ."""

    @classmethod
    def fit(cls, readings: xr.Dataset, target: Target, **options: Any) -> Self:
        return super().fit(readings, target, **{"published": True} | options)


@dataclass(frozen=True, eq=False)
class PublishedSarima(Sarima, key="model:sarima_published"):
    """Delicado & Justel's ARI(16,1) × ARI(3,1), on the longest cycle that was seen five times."""

    @classmethod
    def fit(cls, readings: xr.Dataset, target: Target, **options: Any) -> Self:
        seasons = [p for p in target.periods if _TURNS * p <= readings.sizes["time"]]
        if not seasons:
            raise TooLittleData(Note("sarima_too_few_cycles", needed=_TURNS))
        paper: dict[str, Any] = {
            "order": [_REGULAR, Factor(seasons[-1], ar=3, d=1)],
            "interpolated": True,
        }
        return super().fit(readings, target, **paper | options)


@dataclass(frozen=True, eq=False)
class PublishedCycleArima(CycleArima, key="model:cycle_arima_published"):
    """Delicado & Justel's smooth of the longest cycle, plus ARI(16,1)."""

    @classmethod
    def fit(cls, readings: xr.Dataset, target: Target, **options: Any) -> Self:
        paper: dict[str, Any] = {
            "bandwidth": _BANDWIDTH * max(target.periods, default=1),
            "order": [_REGULAR],
        }
        return super().fit(readings, target, **paper | options)


@dataclass(frozen=True, eq=False)
class PublishedArh(Arh, key="model:arh_published"):
    """Fernández de Castro et al.: ρ on leading components, from the historical matrix."""

    @classmethod
    def fit(cls, readings: xr.Dataset, target: Target, **options: Any) -> Self:
        paper: dict[str, Any] = {"components": _COMPONENTS, "anomalies": False, "historical": True}
        return super().fit(readings, target, **paper | options)


@dataclass(frozen=True, eq=False)
class PublishedKernel(Kernel, key="model:kernel_published"):
    """Fernández de Castro et al.: the L² kernel with a local bandwidth, on the same matrix."""

    @classmethod
    def fit(cls, readings: xr.Dataset, target: Target, **options: Any) -> Self:
        paper: dict[str, Any] = {"semimetric": "l2", "anomalies": False, "historical": True}
        return super().fit(readings, target, **paper | options)
