"""The sun's height, and the sunshine of a cloudless sky."""

import numpy as np
import pandas as pd

_J2000 = np.datetime64("2000-01-01T12:00")
_FINEST_SAMPLE = pd.Timedelta(minutes=10)


def cos_zenith(times: np.ndarray, lat: np.ndarray, lon: np.ndarray) -> np.ndarray:
    """Cosine of the solar zenith angle, ``(time, place)``, at UTC instants.

    The Astronomical Almanac's low-precision formulas (Michalsky 1988), good to 0.01°.
    """
    days = (times - _J2000) / np.timedelta64(1, "D")
    anomaly = np.radians(357.528 + 0.9856003 * days)
    ecliptic = np.radians(
        280.460 + 0.9856474 * days + 1.915 * np.sin(anomaly) + 0.020 * np.sin(2 * anomaly)
    )
    obliquity = np.radians(23.439 - 4e-7 * days)
    ascension = np.arctan2(np.cos(obliquity) * np.sin(ecliptic), np.cos(ecliptic))
    declination = np.arcsin(np.sin(obliquity) * np.sin(ecliptic))
    hour_angle = np.radians(280.46061837 + 360.98564736629 * days) - ascension
    # The product of two unit vectors, so the trigonometry is done per time and per place only.
    flat = np.cos(declination)
    sun = np.stack([flat * np.cos(hour_angle), -flat * np.sin(hour_angle), np.sin(declination)])
    north, east = np.radians(lat), np.radians(lon)
    up = np.stack([np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)])
    return sun.T @ up


def clear_sky(
    times: np.ndarray, step: pd.Timedelta, lat: np.ndarray, lon: np.ndarray
) -> np.ndarray:
    """Mean cloudless global irradiance over ``(time − step, time]``, in W/m², ``(time, place)``.

    Haurwitz's (1945) model, ``1098 cos z exp(−0.059 / cos z)``. It is exactly 0 when the sun
    stays below the horizon, and NaN at an unknown place.
    """
    samples = int(np.clip(step / _FINEST_SAMPLE, 1, 48))
    total = np.zeros((len(times), len(lat)))
    for back in np.linspace(0, 1, samples + 1):
        height = cos_zenith(times - (step * back).to_timedelta64(), lat, lon)
        above = np.maximum(height, 1e-3)
        weight = 0.5 if back in (0, 1) else 1.0
        total += weight * np.where(height <= 0, 0.0, 1098 * above * np.exp(-0.059 / above))
    return total / samples
