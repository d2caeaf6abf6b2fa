"""ARH(1) as a model: each station's next curve from its last, by a linear operator."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import xarray as xr

from fdcore.curves.arh import Autoregression
from fdcore.target import Target

from .base.curve import CurveInputs, CurveModel, Pairs, Predictor


@dataclass(frozen=True, eq=False)
class _Linear(Predictor, key="arh_predictor"):
    operator: Autoregression

    def successors(self, inputs: CurveInputs) -> np.ndarray:
        return self.operator.predict(inputs.curves)


@dataclass(frozen=True, eq=False)
class Arh(CurveModel, key="model:arh"):
    """``Xₙ₊₁ = ρ Xₙ + ε`` on each station's anomalies from its running climatology."""

    @classmethod
    def fit(
        cls,
        readings: xr.Dataset,
        target: Target,
        *,
        components: int | None = None,
        anomalies: bool = True,
        historical: bool = False,
    ) -> Self:
        """As published: a number of ``components``, ``anomalies=False, historical=True``.

        That is ρ on leading principal components, of the readings themselves, from the pairs of
        the historical matrix.
        """

        def learn(pairs: Pairs) -> Predictor:
            return _Linear(Autoregression.fit(pairs.inputs.curves, pairs.successors, components))

        return cls._fit(readings, target, learn, anomalies, historical)
