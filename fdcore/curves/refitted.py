"""Next-period curve by the functional kernel bootstrap of Zúñiga-Lema & Meneses-Freire (2024).

Its replicas differ only by the noise of fitting splines, so their spread says how well the past
curves are known, and not how far the coming one may fall from the prediction.
"""

import numpy as np
from scipy.special import softmax

from .bases import BSpline, Fourier
from .kernel import KernelRegression
from .sample import as_curves
from .smoothing import choose_basis, smooth

_BATCH = 250


def refitted_replicas(
    curves: np.ndarray, pairs: np.ndarray, count: int, seed: int = 0
) -> tuple[np.ndarray, np.ndarray]:
    """What follows the last of the ``curves``, and ``count`` replicas of that prediction.

    ``pairs``, ``(pair, 2)``, number each curve with the one that followed it. Curves are fitted
    with B-splines. A replica adds resampled residuals to each, fits them again, and predicts with
    the functional kernel, whose FPCA semimetric and leave-one-out bandwidth are those of the first
    fit. Predictions are smoothed on a Fourier basis. GCV chooses the size of both bases.
    """
    curves = as_curves(curves)
    points = curves.shape[1]
    grid, identity, largest = np.arange(points), np.eye(points), 2 * points // 3
    splines = [BSpline((0, points - 1), size) for size in range(4, largest + 1)]
    fourier = [Fourier((0, points), size) for size in range(3, largest + 1, 2)]
    to_splines, to_fourier = (
        smooth(grid, identity, choose_basis(grid, curves, bases))(grid)
        for bases in (splines, fourier)
    )
    fitted, (before, after) = curves @ to_splines, pairs.T
    kernel = KernelRegression.fit(fitted[before], fitted[after], "fpca", "global")
    assert kernel.bandwidth is not None
    sharpness = -0.5 / kernel.bandwidth**2

    rng, residuals, replicates = np.random.default_rng(seed), curves - fitted, []
    for done in range(0, count, _BATCH):
        drawn = rng.integers(points, size=(min(_BATCH, count - done), *curves.shape))
        refitted = fitted + residuals[np.arange(len(curves))[:, None], drawn] @ to_splines
        coordinates = refitted @ kernel.semimetric
        squares = ((coordinates[:, before] - coordinates[:, -1:]) ** 2).sum(axis=2)
        weights = softmax(sharpness * squares, axis=1)
        replicates.append((weights[:, None] @ refitted[:, after])[:, 0])
    return kernel.predict(fitted[-1])[0] @ to_fourier, np.vstack(replicates) @ to_fourier
