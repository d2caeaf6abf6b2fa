"""EM beside statsmodels, and kriging beside PyKrige."""

import warnings

import numpy as np
from pykrige import OrdinaryKriging
from statsmodels.tsa.statespace.dynamic_factor_mq import DynamicFactorMQ

from benchmarks.networks import BENCHMARKS
from fdcore.series.sarh import by_em, by_moments
from fdcore.spatial.kriging import kriging
from fdcore.spatial.variogram import Variogram

from .timing import Result, warm


def em() -> Result:
    """A year of Beijing's log PM2.5, with its gaps. Both start cold and free the loadings."""
    values = np.log(BENCHMARKS["beijing"].readings()["pm25"].values[:8760])
    values = (values - np.nanmean(values, axis=0)) / np.nanstd(values, axis=0)

    def ours() -> float:
        model, _ = by_em(values, by_moments(values, 4), 10, tolerance=0, free_loadings=True)
        return model.smooth(values).log_likelihood

    def theirs() -> float:
        model = DynamicFactorMQ(
            values, factor_multiplicities=4, idiosyncratic_ar1=False, standardize=False
        )
        with warnings.catch_warnings(action="ignore"):  # ten rounds do not converge
            return float(model.fit_em(maxiter=10, tolerance=0).llf)

    (seconds, likelihood), (peer_seconds, peer_likelihood) = warm(ours), warm(theirs)
    as_good = likelihood >= peer_likelihood - 1e-3 * abs(peer_likelihood)
    return "EM, 12 stations × 8,760, 4 factors, 10 rounds", seconds, peer_seconds, 5, as_good


def ordinary_kriging() -> Result:
    """Values and variances under one given variogram, in the plane."""
    rng = np.random.default_rng(0)
    stations, values = rng.uniform(0, 40, (24, 2)), rng.normal(size=(24, 24))
    axis = np.linspace(0, 40, 200)

    def ours() -> tuple[np.ndarray, np.ndarray]:
        cells = np.stack(np.meshgrid(axis, axis), axis=-1).reshape(-1, 2)
        variogram = Variogram(0.1, np.array([1.0]), np.array([10.0]))
        weights, variance = kriging(stations, cells, variogram)
        return values @ weights.T, variance

    def theirs() -> list:
        shape = {"psill": 1.0, "range": 30.0, "nugget": 0.1}  # its range is three of ours
        return [
            OrdinaryKriging(*stations.T, lead, "exponential", shape).execute("grid", axis, axis)
            for lead in values
        ]

    (seconds, (surfaces, variance)), (peer_seconds, leads) = warm(ours), warm(theirs)
    peer_surfaces, peer_variances = np.reshape(leads, (24, 2, -1)).swapaxes(0, 1)
    agree = np.allclose(surfaces, peer_surfaces) and np.allclose(variance, peer_variances)
    return "kriging, 24 stations, 24 leads, 200 × 200 cells", seconds, peer_seconds, 10, agree


CASES = [em, ordinary_kriging]
