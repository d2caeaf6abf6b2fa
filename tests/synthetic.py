"""The one builder of made-up readings for the tests."""

import numpy as np
import pandas as pd
import xarray as xr
from scipy.signal import lfilter

from fdcore.target import Target

HOUR = pd.Timedelta(hours=1)


def as_readings(values, step=HOUR, start="2024-01-01 01:00", variable="pm25", seed=0):
    """A ``(time, station)`` array as readings, with stations scattered over a city."""
    values = np.asarray(values, dtype=float).reshape(len(values), -1)
    places = np.random.default_rng(seed).uniform(-0.1, 0.1, (2, values.shape[1]))
    return xr.Dataset(
        {variable: (("time", "station"), values, {"units": "ug m-3"})},
        coords={
            "time": pd.date_range(start, periods=len(values), freq=step, unit="ns"),
            "station": [f"S{number}" for number in range(values.shape[1])],
            "lat": ("station", 40.4 + places[0]),
            "lon": ("station", -3.7 + places[1]),
        },
    )


def city(days=60, stations=4, gaps=0.05, seed=0):
    """Hourly log-normal readings: a daily cycle, shared episodes, local noise and gaps."""
    rng = np.random.default_rng(seed)
    hours = np.arange(days * 24)[:, None]
    episodes = lfilter([0.1], [1, -0.97], rng.normal(size=(len(hours), 1)), axis=0)
    local = lfilter([0.1], [1, -0.6], rng.normal(size=(len(hours), stations)), axis=0)
    level = rng.normal(3, 0.2, stations)
    values = np.exp(level + 0.4 * np.sin(2 * np.pi * hours / 24) + episodes + local)
    values[rng.random(values.shape) < gaps] = np.nan
    return as_readings(values, seed=seed)


def hourly_target(**changes):
    settings = {"variable": "pm25", "step": HOUR, "horizon": 24, "transform": "log", "lower": 0.0}
    return Target(**settings | changes)


def windy_city(days=90, stations=3, seed=0):
    """Readings that fall with the wind of the last hours, and that wind, ``(time, station)``."""
    rng = np.random.default_rng(seed)
    wind = lfilter([0.3], [1, -0.95], rng.normal(size=(days * 24 + 72, 1)), axis=0)
    wind = wind + lfilter([0.1], [1, -0.8], rng.normal(size=(len(wind), stations)), axis=0)
    readings = city(days, stations, seed=seed)
    flushed = lfilter([0.4], [1, -0.6], wind[: days * 24], axis=0)
    readings["pm25"] = readings["pm25"] ** 0.5 * 5 * np.exp(-0.5 * flushed)
    return readings, 8 + wind


def runs_of(readings, every=12, hours=48, noise=0.15, seed=0, **truths):
    """A model's runs from the first reading on: each truth, with errors that grow with the lead."""
    rng, leads = np.random.default_rng(seed), np.arange(1, hours + 1)
    rows = np.arange(0, readings.sizes["time"], every)
    variables = {}
    for name, truth in truths.items():
        values = truth[rows[:, None] + leads]
        errors = rng.normal(size=values.shape).cumsum(axis=1) * noise / np.sqrt(24)
        variables[name] = (("run", "lead", "station"), values + errors)
    coords = {"run": readings["time"].values[rows], "lead": leads * HOUR.to_timedelta64()}
    return xr.Dataset(variables, coords | {"station": readings["station"].values})
