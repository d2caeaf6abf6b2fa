"""Made-up water districts, whose leaks are known."""

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from fdcore.analyses.watch import watch
from fdcore.target import Target
from tests.synthetic import HOUR, as_readings

FLOW = Target("flow", HOUR, 24)
START = pd.Timestamp("2024-01-01 01:00")


def flows(days=60, stations=4, noise=0.02, seed=0, per_hour=1):
    """Around 20 L/s, low at night and at weekends, with noise that lasts for hours."""
    hours = np.arange(days * 24 * per_hour)[:, None] / per_hour
    weekend = hours // 24 % 7 >= 5
    baseline = 20 - 8 * np.cos(2 * np.pi * (hours - 3) / 24) * np.where(weekend, 0.7, 1)
    shocks = np.random.default_rng(seed).normal(size=(len(hours), stations))
    return baseline * (1 + noise * lfilter([0.87], [1, -0.5], shocks, axis=0))


def readings_of(values, step=HOUR):
    return as_readings(values, step, START, "flow")


def time_of(row):
    return START + row * HOUR


def rises(values, *settings, target=FLOW):
    events = watch(readings_of(values, target.step), target, *settings).events
    return [event for event in events if event.size > 0]
