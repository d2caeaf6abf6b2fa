"""The functional kernel as a model: what followed the station's most similar past curves."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import xarray as xr

from fdcore.curves.arh import Autoregression
from fdcore.curves.fpca import Fpca
from fdcore.curves.kernel import Bandwidth, KernelRegression
from fdcore.target import Target

from .base.curve import CurveModel, Moments, Pairs, Predictor, spread_over

_PAIRS = 1500
_JUDGED_PAIRS = 200
_FACTORS = 3
_SHAPES = 8
_USUAL_WEIGHT = 0.5
_KNEE = 0.7  # in mean absolute errors


@dataclass(frozen=True, eq=False)
class _Plain(Predictor, key="__plain"):
    """Nadaraya-Watson on the curves alone."""

    kernel: KernelRegression

    def successors(self, moments: Moments) -> np.ndarray:
        return self.kernel.predict(moments.curves)


@dataclass(frozen=True, eq=False)
class _Adjusted(Predictor, key="__adjusted"):
    """ARH(1), plus the kernel's mean of the errors that it made at similar moments.

    A plain mean of successors starts from the neighbours' last value and not from the query's, and
    so loses to persistence at first. Here the operator carries that difference forward.
    """

    linear: Autoregression
    kernel: KernelRegression  # gives scores on ``shapes``
    shapes: np.ndarray

    @classmethod
    def fit(cls, pairs: Pairs, target: Target, bandwidth: Bandwidth | float) -> Self:
        linear = Autoregression.fit(pairs.moments.curves, pairs.successors)
        pairs = _thinned(pairs, target)
        errors = pairs.successors - linear.predict(pairs.moments.curves)
        size = _KNEE * np.abs(errors).mean(axis=0) + 1e-100
        # One Newton step of a robust location: the forecast is a median, and errors are skewed.
        softened = np.tanh(errors / size)
        slope = (1 - softened**2).mean(axis=0)
        shapes = Fpca.fit(softened, _SHAPES).components
        traits = _traits(linear, pairs.moments)
        kernel = _fit_kernel(
            traits, softened @ shapes.T, _weighing(traits), bandwidth, pairs.rows, target
        )
        return cls(linear, kernel, shapes * size / slope)

    def successors(self, moments: Moments) -> np.ndarray:
        errors = self.kernel.predict(_traits(self.linear, moments)) @ self.shapes
        return self.linear.predict(moments.curves) + errors


@dataclass(frozen=True, eq=False)
class Kernel(CurveModel, key="model:kernel"):
    """Kernel regression of each station's next curve on its last, over at most 1500 past pairs."""

    @classmethod
    def fit(
        cls,
        readings: xr.Dataset,
        target: Target,
        *,
        semimetric: str | None = None,
        bandwidth: Bandwidth | float = "local",
        anomalies: bool = True,
        historical: bool = False,
    ) -> Self:
        """By default the kernel corrects ARH(1), between moments alike in outlook and hour.

        A ``semimetric`` ("l2", "fpca" or "derivative") gives the plain estimator. As published:
        ``semimetric="l2", anomalies=False, historical=True``.
        """

        def learn(pairs: Pairs) -> Predictor:
            if semimetric is None:
                return _Adjusted.fit(pairs, target, bandwidth)
            moments, successors, rows = _thinned(pairs, target)
            return _Plain(
                _fit_kernel(moments.curves, successors, semimetric, bandwidth, rows, target)
            )

        return cls._fit(readings, target, learn, anomalies, historical)


def _thinned(pairs: Pairs, target: Target) -> Pairs:
    return pairs.at(spread_over(np.arange(len(pairs.rows)), _PAIRS, target))


def _fit_kernel(
    curves: np.ndarray,
    successors: np.ndarray,
    semimetric: str | np.ndarray,
    bandwidth: Bandwidth | float,
    rows: np.ndarray,
    target: Target,
) -> KernelRegression:
    apart = curves.shape[1] + target.horizon
    kernel = KernelRegression.fit(
        curves, successors, semimetric, bandwidth, times=rows, apart=apart, judged=_JUDGED_PAIRS
    )
    return replace(  # the pairs are nearly all of the stored state
        kernel,
        coordinates=kernel.coordinates.astype(np.float32),
        successors=kernel.successors.astype(np.float32),
    )


def _traits(linear: Autoregression, moments: Moments) -> np.ndarray:
    """The hour on a circle, the usual level, and the curve's leading predictive scores."""
    angle = 2 * np.pi * moments.clock
    scores = (moments.curves - linear.mean) @ linear.factors[:, :_FACTORS]
    return np.column_stack([np.cos(angle), np.sin(angle), moments.usual, scores])


def _weighing(traits: np.ndarray) -> np.ndarray:
    """The semimetric on the traits, in which the leading score has a deviation of 1."""
    spread = traits.std(axis=0)[2:]
    spread[spread <= 1e-9 * np.abs(traits).max(axis=0)[2:]] = np.inf  # a constant says nothing
    usual, scores = spread[0], spread[1:]
    return np.diag([1.0, 1.0, _USUAL_WEIGHT / usual, *(scores[0] * scores) ** -0.5])
