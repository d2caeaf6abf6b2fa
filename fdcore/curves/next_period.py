"""Next month's mean day, or any later curve: by Gaussian processes or a kernel bootstrap.

Each series is what all share plus what is its own, and each of those a level plus a shape. Over
time, each of the four parts is a Gaussian process: a constant, a cycle, a slow drift and noise.
Records are too short to estimate that mix, so a grid of mixes is averaged by likelihood.
"""

from typing import NamedTuple, Self

import numpy as np
from scipy.special import softmax

from .bases import BSpline, Fourier
from .kernel import KernelRegression
from .sample import as_curves, smoothed_bootstrap
from .smoothing import choose_basis, smooth

# The grid. Variances are multiples of the noise's.
_CYCLE_VARIANCES = (0.3, 1.5, 8.0, 40.0)
_CYCLE_WIDTHS = (0.8, 2.0)
_DRIFT_VARIANCES = (0.1, 0.5, 2.5, 12.0)
_DRIFT_CORRELATIONS = (0.5, 0.95)
_CONSTANT_VARIANCE = 1e4
# How many independent series the likelihoods count as. The points of a curve move together, and
# so do neighbours: counted in full, they would settle on one mix far too soon.
_OWN_TEMPERING, _POOLED_TEMPERING = 0.5, 2.0
# Errors differ in size between seasons and years, so a long record does not fix that size either.
_MAX_DOF = 8
_BATCH = 250


class Prediction(NamedTuple):
    curve: np.ndarray
    errors: np.ndarray  # (time, point): each past curve's leave-one-out error, at this one's scale

    def replicas(self, count: int, seed: int = 0) -> np.ndarray:
        """Curves that may come true, ``(replica, point)``: a smoothed bootstrap of the errors.

        Each draw is studentised, since a few errors tell their own size only roughly.
        """
        draw = smoothed_bootstrap(np.vstack([self.errors, -self.errors]), seed, smoothing=1)
        dof = min(len(self.errors) - 1, _MAX_DOF)
        spreads = np.random.default_rng([seed, 1]).chisquare(dof, (count, 1)) / dof
        return self.curve + draw(count) / np.sqrt(2 * spreads)


def predict_curves(
    curves: np.ndarray, shares: np.ndarray, at: int, period: int | None
) -> list[Prediction]:
    """For each series of ``(series, time, point)``, the curve at the time numbered ``at``.

    ``shares``, ``(series, time)``, say how much of its data each curve had, which sets its noise.
    At 0 the curve is absent. A series needs three that are present, without gaps.
    """
    present = shares > 0
    curves = np.where(present[..., None], curves, np.nan)
    changes = (np.diff(series[rows], axis=0) for series, rows in zip(curves, present, strict=True))
    scales = np.sqrt([np.mean(change**2) for change in changes])
    means = np.nanmean(curves, axis=1, keepdims=True)
    standard = (curves - means) / np.where(scales > 0, scales, 1)[:, None, None]
    times = np.flatnonzero(present.any(axis=0))
    standard, shares, present = standard[:, times], shares[:, times], present[:, times]
    offsets = np.zeros(means.shape)
    for _ in range(5):  # series that cover different times need their offsets refitted
        common = np.nanmean(standard - offsets, axis=0)
        own = standard - common
        offsets = np.nanmean(own, axis=1, keepdims=True)

    processes = _Processes.of(times, shares.max(axis=0), at, period)
    shared = processes.predict(common, processes.log_likelihoods(common))

    def own_processes(series: int) -> _Processes:
        return _Processes.of(times[present[series]], shares[series, present[series]], at, period)

    likelihoods = np.array(
        [own_processes(s).log_likelihoods(own[s, p]) for s, p in enumerate(present)]
    )
    log_weights = _OWN_TEMPERING * likelihoods + _POOLED_TEMPERING * likelihoods.mean(axis=0)
    results = []
    for series, rows in enumerate(present):
        curve, errors = own_processes(series).predict(own[series, rows], log_weights[series])
        curve = means[series, 0] + scales[series] * (curve + shared.curve)
        results.append(Prediction(curve, scales[series] * (errors + shared.errors[rows])))
    return results


class _Processes(NamedTuple):
    """The Gaussian process under each mix of the grid (Rasmussen & Williams 2006, 2.2 and 5.4)."""

    precisions: np.ndarray  # (mix, time, time)
    weights: np.ndarray  # (mix, time), of the past in the prediction
    variances: np.ndarray  # (mix,), of the prediction's error

    @classmethod
    def of(cls, times: np.ndarray, shares: np.ndarray, at: int, period: int | None) -> Self:
        lags = np.abs(np.subtract.outer(*[np.append(times, at)] * 2))
        cycles = [np.zeros(lags.shape)]
        if period:
            apart = 2 * np.sin(np.pi * lags / period) ** 2
            cycles = [v * np.exp(-apart / w**2) for v in _CYCLE_VARIANCES for w in _CYCLE_WIDTHS]
        drifts = [v * rho**lags for v in _DRIFT_VARIANCES for rho in _DRIFT_CORRELATIONS]
        covariances = (np.array(cycles)[:, None] + drifts).reshape(-1, *lags.shape)
        covariances += np.diag(1 / np.append(shares, 1)) + _CONSTANT_VARIANCE
        precisions, cross = np.linalg.inv(covariances[:, :-1, :-1]), covariances[:, -1, :-1]
        weights = np.einsum("mst,mt->ms", precisions, cross)
        return cls(precisions, weights, covariances[:, -1, -1] - (weights * cross).sum(axis=1))

    def log_likelihoods(self, curves: np.ndarray) -> np.ndarray:
        """``(part, mix)``: the mean over the points, each at its own best scale."""
        log_det = np.linalg.slogdet(self.precisions)[1]
        logs = np.zeros((2, len(log_det)))
        for number, part in enumerate(_level_and_shape(curves)):
            spreads = part.std(axis=0)
            if (moving := spreads > 1e-9).any():
                squares = ((self.precisions @ part[:, moving]) * part[:, moving]).sum(axis=1)
                log_squares = np.average(np.log(squares), axis=1, weights=spreads[moving])
                logs[number] = (log_det - (len(curves) - 1) * log_squares) / 2
        return logs

    def predict(self, curves: np.ndarray, log_weights: np.ndarray) -> Prediction:
        deviations = np.sqrt(np.einsum("mtt->mt", self.precisions) / self.variances[:, None])
        curve, errors = curves.mean(axis=0), np.zeros(curves.shape)
        posteriors = softmax(log_weights, axis=1)
        for part, posterior in zip(_level_and_shape(curves), posteriors, strict=True):
            curve += posterior @ self.weights @ part
            to_errors = np.einsum("mt,mts->ts", posterior[:, None] / deviations, self.precisions)
            errors += to_errors @ part
        return Prediction(curve, errors)


def _level_and_shape(curves: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The centred curves in two parts. The level moves each point in step with its spread."""
    centred, spreads = curves - curves.mean(axis=0), curves.std(axis=0)
    direction = spreads / (np.linalg.norm(spreads) or 1.0)
    level = np.outer(centred @ direction, direction)
    return level, centred - level


def kernel_bootstrap(
    curves: np.ndarray, pairs: np.ndarray, count: int, seed: int = 0
) -> tuple[np.ndarray, np.ndarray]:
    """The functional kernel bootstrap of Zúñiga-Lema & Meneses-Freire (2024).

    Gives what follows the last of the ``curves``, and ``count`` replicas of that prediction. These
    differ only by the noise of fitting splines, so their spread says how well the past curves are
    known, and not how far the coming one may fall from the prediction.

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
