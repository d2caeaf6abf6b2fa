"""Kernel smoothers: each value is a weighted sum of the readings near it.

Ramsay & Silverman (2005), section 4.7. The kernel is Gaussian, and the bandwidth its deviation.
"""

from collections.abc import Callable

import numpy as np
from scipy.special import ndtr, softmax

from fdcore.errors import InputError, TooLittleData

from .bases import Basis
from .sample import design_groups

# Takes the times read, the times wanted and a bandwidth; gives the weights, (wanted, read).
Smoother = Callable[[np.ndarray, np.ndarray, float], np.ndarray]

_CANDIDATES = 16
_FOLDS = 10


def nadaraya_watson(times: np.ndarray, at: np.ndarray, bandwidth: float) -> np.ndarray:
    """The kernel's heights, scaled to add up to 1."""
    return softmax(-0.5 * ((at[:, None] - times) / bandwidth) ** 2, axis=1)  # never 0/0 in a gap


def gasser_muller(times: np.ndarray, at: np.ndarray, bandwidth: float) -> np.ndarray:
    """The kernel's area over the stretch nearest to each reading, so a cluster counts no more
    than a lone reading. The outer stretches have no end, or the curve would sag towards 0 there."""
    edges = np.concatenate([[-np.inf], (times[1:] + times[:-1]) / 2, [np.inf]])
    return np.diff(ndtr((edges - at[:, None]) / bandwidth), axis=1)


def local_basis(basis: Basis) -> Smoother:
    """Least squares on a small basis, weighted by the kernel around each time in turn.

    With ``Polynomial(domain, 2)`` it is local linear regression, which holds up at the ends.
    """

    def weights(times: np.ndarray, at: np.ndarray, bandwidth: float) -> np.ndarray:
        # Far readings keep a trace of weight, so that a narrow kernel still fixes every function.
        roots = np.sqrt(nadaraya_watson(times, at, bandwidth) + 1e-16)
        inverses = np.linalg.pinv(roots[:, :, None] * basis(times))
        return np.einsum("af,aft->at", basis(at), inverses) * roots

    return weights


def kernel_smooth(
    times: np.ndarray,
    curves: np.ndarray,
    at: np.ndarray,
    smoother: Smoother = nadaraya_watson,
    bandwidth: float | None = None,
) -> np.ndarray:
    """The curves ``at`` some times, ``(curve, time)``; by default the bandwidth is cross-validated.

    ``times`` are shared, or ``(curve, point)``; NaN marks a gap.

    >>> kernel_smooth([0, 1, 2], [0, np.nan, 4], at=[1], bandwidth=0.5)
    array([[2.]])
    """
    if bandwidth is None:
        bandwidth = choose_bandwidth(times, curves, smoother)
    if not bandwidth > 0:
        raise InputError(f"the bandwidth must be positive, not {bandwidth}")
    at = np.atleast_1d(np.asarray(at, dtype=float))
    smoothed = np.empty((len(np.atleast_2d(curves)), len(at)))
    for group in design_groups(times, curves):
        smoothed[group.rows] = group.values @ smoother(group.times, at, bandwidth).T
    return smoothed


def choose_bandwidth(
    times: np.ndarray, curves: np.ndarray, smoother: Smoother = nadaraya_watson
) -> float:
    """The one bandwidth that best predicts every tenth reading from the other nine."""
    groups = [group for group in design_groups(times, curves) if len(np.unique(group.times)) > 2]
    if not groups:
        raise TooLittleData("choosing a bandwidth needs a curve with readings at 3 times or more")
    spacing = min(np.median(np.diff(np.unique(group.times))) for group in groups)
    longest = max(np.ptp(group.times) for group in groups)
    candidates = np.geomspace(spacing / 2, longest / 2, _CANDIDATES)
    errors = np.zeros(_CANDIDATES)
    for _, observed, _, values in groups:
        for fold in range(min(_FOLDS, len(observed))):
            held_out = np.arange(len(observed)) % _FOLDS == fold
            for number, bandwidth in enumerate(candidates):
                weights = smoother(observed[~held_out], observed[held_out], bandwidth)
                predicted = values[:, ~held_out] @ weights.T
                errors[number] += ((predicted - values[:, held_out]) ** 2).sum()
    return float(candidates[errors.argmin()])
