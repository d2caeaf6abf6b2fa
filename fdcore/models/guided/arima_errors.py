"""``cycle_arima`` as a regression with ARIMA errors: ``z = c(t) + β'x + u``, with ``u`` ARIMA.

The ARIMA forecast ``F`` is linear in its series, so ``F[u] = F[z − c] − β'F[x]``. The forecast is
then the model's own plus ``β'(x − F[x])``: the part of the weather that its past did not foretell.
``β`` minimises the error over all leads.
"""

from dataclasses import dataclass, replace

import numpy as np

from fdcore.models.cycle_arima import CycleArima
from fdcore.series.per_station import forecast_stations

from .cases import Cases, Groups
from .mos import Regression, own_terms


@dataclass(frozen=True, eq=False)
class ArimaErrors(Regression, key="guidance:arima_errors"):
    @staticmethod
    def columns(cases: Cases, groups: Groups) -> list[np.ndarray]:
        g, series, columns = cases.guidance, cases.series, []
        for c in Regression.channels(cases):
            foretold = np.zeros(cases.forecast.shape, dtype="f4")
            for model, stations in groups:
                assert isinstance(model, CycleArima)
                centred = [arima and replace(arima, mean=0.0) for arima in model.residuals]
                past = series.past[c][:, stations]
                foretold[..., stations] = forecast_stations(
                    centred, past, series.times, cases.origins, series.target, 4 * series.day
                )
            smooth = g.smooth[c] - foretold
            columns += [g.anomaly[c] - foretold, smooth, *(smooth * wave for wave in cases.hour)]
            columns += [(g.daily[c] - g.today[c]) * cases.growth, foretold * cases.growth]
        return columns + own_terms(cases)
