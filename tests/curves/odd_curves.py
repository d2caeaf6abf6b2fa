"""Simulated day curves with outliers of known kinds, for the tests and the benchmark."""

import numpy as np


def ordinary_curves(count, rng, points=24):
    """Two peaks on a level of 10, with a deviation of 1: slow Gaussian noise and a little white."""
    hours = (np.arange(points) + 0.5) * 24 / points
    covariance = 0.9 * np.exp(-np.abs(hours[:, None] - hours) / 6) + 0.1 * np.eye(points)
    noise = rng.normal(size=(count, points)) @ np.linalg.cholesky(covariance).T
    return mean_day(hours) + noise


def mean_day(hours):
    return 10 + 8 * np.exp(-(((hours - 8) / 2.5) ** 2)) + 6 * np.exp(-(((hours - 19) / 3) ** 2))


def departure(kind, rng, points=24):
    """What turns an ordinary curve into an outlier of that kind."""
    hours = (np.arange(points) + 0.5) * 24 / points
    day, sign = mean_day(hours), rng.choice([-1, 1])
    match kind:
        case "isolated":  # 7 deviations for two hours
            return sign * 7 * (np.abs(hours - rng.integers(2, 23)) < 1)
        case "shift":  # 4 deviations all day
            return np.full(points, sign * 4.0)
        case "amplitude":  # the swing about the mean doubles
            return day - day.mean()
        case "shape":  # the peaks come two hours early or late
            return mean_day(hours + 2 * sign) - day
    raise ValueError(kind)


def with_outliers(kind, count, n_outliers, rng, points=24):
    """The first ``n_outliers`` curves are the outliers."""
    curves = ordinary_curves(count, rng, points)
    for row in range(n_outliers):
        curves[row] += departure(kind, rng, points)
    return curves
