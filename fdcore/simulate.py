"""A made-up city to try fdcast on. It stands in the open Atlantic, so no one takes it for real.

Its log PM2.5 is the sum of a map of sources, two rush hours a day, weather that lasts for days,
plumes that drift with the wind, and each station's own noise. A made-up model forecasts that
weather each day, less well the further it looks.
"""

from dataclasses import dataclass

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
import xarray as xr
from scipy.signal import lfilter

TIMEZONE, DELAY = "Atlantic/Azores", "5h"
_LEADS = np.arange(1, 61)  # hours
_END = pd.Timestamp("2025-02-12 08:00")
_KILOMETRES = "+proj=aeqd +lat_0=36.5 +lon_0=-30 +datum=WGS84 +units=km"
_STATIONS = {  # kilometres east and north of the centre
    "Old Town": (0.5, 0.5),
    "Harbour": (-9.0, -3.0),
    "Foundry": (-6.0, 3.5),
    "Ring Road": (4.5, -3.0),
    "University": (3.5, 5.0),
    "Airport": (12.0, -2.0),
    "North Park": (-1.5, 8.5),
    "Hospital": (-2.5, -4.0),
    "Orchards": (9.0, 6.5),
    "South Gate": (2.0, -8.5),
    "Lighthouse": (-12.5, 2.0),
    "School": (7.5, 1.5),
}
_UNMEASURED, _SILENT = "School", "Airport"
_WIND = np.array([1.3, 0.3])  # km/h


@dataclass(frozen=True)
class City:
    readings: xr.Dataset  # hourly ``pm25`` on (time, station), with ``lat`` and ``lon``
    boundary: gpd.GeoDataFrame  # its districts
    runs: xr.Dataset  # the model's, on (run, lead, station); each is ready ``DELAY`` after its time


def simulate_city(days: int = 75, seed: int = 0) -> City:
    """The record ends as an episode builds, so that there is something to forecast."""
    rng = np.random.default_rng(seed)
    times = pd.date_range(end=_END, periods=24 * days, freq="h", unit="ns")
    places = np.array(list(_STATIONS.values()))
    noise = lfilter([0.06], [1, -0.6], rng.normal(size=(len(times), len(places))), axis=0)
    weather = _weather(len(times), rng)
    in_time = _rush_hours(times) + weather
    level = _sources(places) + in_time[:, None] + _plumes(len(times), places, rng) + noise
    values = np.where(_gaps(len(times), rng), np.nan, np.exp(level).round(1))
    degrees = gpd.GeoSeries(shapely.points(places), crs=_KILOMETRES).to_crs("EPSG:4326")
    readings = xr.Dataset(
        {"pm25": (("time", "station"), values, {"units": "ug m-3"})},
        coords={
            "time": times,
            "station": list(_STATIONS),
            "lat": ("station", degrees.y.round(5).to_numpy()),
            "lon": ("station", degrees.x.round(5).to_numpy()),
        },
    )
    # The model has its own random numbers, so that it changes no reading.
    runs = _model_runs(times, weather, places, np.random.default_rng([seed, 1]))
    return City(readings, _districts(places), runs)


def _bump(distance: np.ndarray, width: float) -> np.ndarray:
    return np.exp(-0.5 * (distance / width) ** 2)


def _sources(places: np.ndarray) -> np.ndarray:
    centre, foundry = (np.hypot(*(places - _STATIONS[name]).T) for name in ("Old Town", "Foundry"))
    return 2.1 + 0.55 * _bump(centre, 6) + 0.4 * _bump(foundry, 4)


def _rush_hours(times: pd.DatetimeIndex) -> np.ndarray:
    local = times.tz_localize("UTC").tz_convert(TIMEZONE)
    hour = np.asarray(local.hour)
    traffic = 0.5 * _bump(hour - 9, 1.8) + 0.6 * _bump(hour - 19, 2.0)
    return traffic * np.where(local.day_of_week < 5, 1, 0.4)


def _weather(hours: int, rng: np.random.Generator) -> np.ndarray:
    """Still air and clean air by turns; the last hours are steered into a still spell."""
    weather = lfilter([0.06], [1, -0.985], rng.normal(size=hours))
    return weather + (0.55 - weather[-1]) * _bump(np.arange(hours)[::-1], 20)


def _model_runs(
    times: pd.DatetimeIndex, weather: np.ndarray, places: np.ndarray, rng: np.random.Generator
) -> xr.Dataset:
    """Still air is light wind under a shallow mixing layer. The model's own PM2.5 knows no plumes,
    smooths the rush hours, and is too low."""
    ahead = np.arange(1, _LEADS[-1] + 1)
    spell = weather[-1] + 0.25 * _bump(ahead - 18, 9) - 0.9 * _bump(ahead - 60, 16)
    weather = np.concatenate([weather, spell])
    times = pd.date_range(times[0], periods=len(weather), freq="h", unit="ns")
    starts = np.flatnonzero(times[: -len(ahead)].hour == 0)
    hours = starts[:, None] + _LEADS

    def foreseen() -> np.ndarray:
        errors = rng.normal(0, 0.018, hours.shape).cumsum(axis=1)
        return (weather[hours] + errors)[..., None] + rng.normal(
            0, 0.02, (*hours.shape, len(places))
        )

    daylight = _bump(np.asarray(times.hour) - 15, 3)[hours, None]
    traffic = 0.6 * _rush_hours(times)[hours, None]
    variables = {
        "wind_speed": (3.5 * np.exp(-1.1 * foreseen()), "m s-1", 1),
        "mixing_height": ((350 + 700 * daylight) * np.exp(-0.9 * foreseen()), "m", 0),
        "pm25": (np.exp(_sources(places) - 0.3 + traffic + 0.8 * foreseen()), "ug m-3", 1),
    }
    return xr.Dataset(
        {
            name: (("run", "lead", "station"), values.round(decimals), {"units": units})
            for name, (values, units, decimals) in variables.items()
        },
        {"run": times[starts], "lead": pd.to_timedelta(_LEADS, "h"), "station": list(_STATIONS)},
    )


def _plumes(hours: int, places: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """About every third day, a cloud crosses the city from the west."""
    plumes = np.zeros((hours, len(places)))
    for overhead in rng.uniform(0, hours - 24, hours // 72):
        track = (np.arange(hours) - overhead)[:, None] * _WIND + [0, rng.normal(0, 5)]
        distance = np.linalg.norm(track[:, None] - places, axis=-1)
        plumes += rng.uniform(0.3, 0.9) * _bump(distance, rng.uniform(6, 11))
    return plumes


def _gaps(hours: int, rng: np.random.Generator) -> np.ndarray:
    """Lost hours and outages; one station has just gone silent, and one has no instrument."""
    names = list(_STATIONS)
    gaps = rng.random((hours, len(names))) < 0.025
    for start in rng.integers(0, hours - 48, hours // 60):
        gaps[start : start + rng.integers(4, 40), rng.integers(len(names))] = True
    gaps[-1] = False
    gaps[-7:, names.index(_SILENT)] = True
    gaps[:, names.index(_UNMEASURED)] = True
    return gaps


def _districts(places: np.ndarray) -> gpd.GeoDataFrame:
    angle = np.linspace(0, 2 * np.pi, 120, endpoint=False)
    reach = 1 + 0.07 * np.sin(3 * angle + 1) + 0.05 * np.cos(5 * angle) + 0.02 * np.sin(11 * angle)
    outline = shapely.Polygon(np.c_[16 * reach * np.cos(angle), 12.5 * reach * np.sin(angle)])
    seats = shapely.MultiPoint(places[[0, 1, 5, 6, 8, 9]] + [1.5, -1])
    cells = shapely.get_parts(shapely.voronoi_polygons(seats, extend_to=outline))
    names = [f"Simulated district {number}" for number in range(1, len(cells) + 1)]
    districts = shapely.intersection(cells, outline)
    return gpd.GeoDataFrame({"name": names}, geometry=districts, crs=_KILOMETRES).to_crs(4326)
