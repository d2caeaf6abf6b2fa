"""``sarh`` with a forcing term: ``a[t] = Λ a[t − 1] + Φ⁺ β'x[t] + v[t]``.

So a still night builds up in the field and decays with its own patterns. The forecast gains
``Φ Σ Λ^(h − k) Φ⁺ β'x[k]`` over the leads ``k`` up to ``h``, and a direct term ``δ'x[h]`` for what
acts at once. Both are linear in their coefficients, which minimise the error over all leads.
"""

from dataclasses import dataclass

import numpy as np

from fdcore.models.sarh import Sarh

from .cases import Cases, Groups
from .mos import Regression, own_terms


@dataclass(frozen=True, eq=False)
class Forcing(Regression, key="guidance:forcing"):
    @staticmethod
    def columns(cases: Cases, groups: Groups) -> list[np.ndarray]:
        g, channels = cases.guidance, Regression.channels(cases)
        forcing, start = np.nan_to_num(g.anomaly[channels]), np.nan_to_num(g.now[channels, :, 0])
        forced, carried = np.zeros((2, *forcing.shape), dtype="f4")
        for model, stations in groups:
            assert isinstance(model, Sarh)
            loadings, transition = model.field.loadings, model.field.transition
            onto = np.linalg.pinv(loadings).T
            response, free = np.zeros(len(transition)), start[..., stations] @ onto
            for lead in range(forcing.shape[2]):
                response = response @ transition.T + forcing[:, :, lead][..., stations] @ onto
                free = free @ transition.T
                forced[:, :, lead, stations] = response @ loadings.T
                carried[:, :, lead, stations] = free @ loadings.T
        columns = []
        for c, response, free in zip(channels, forced, carried, strict=True):
            direct = (g.smooth[c] - free) * cases.growth
            columns += [response, direct, *(direct * wave for wave in cases.hour)]
            columns += [g.anomaly[c] * cases.growth, g.today[c] * cases.growth]
        return columns + own_terms(cases)
