"""Open-Meteo's JSON as hourly series with CF attributes, and those series as runs."""

import json
import re
from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from fdcore.guidance.runs import DIMS
from fdcore.units import is_unit, standard_spelling

# What is not instantaneous is of the preceding hour.
_CELL_METHODS = {
    "mean": r"\w+_(radiation|irradiance)|\w+_heat_flux",
    "sum": r"precipitation|rain|showers|snowfall(_water_equivalent)?|runoff|sunshine_duration"
    r"|\w*evapotranspiration",
    "maximum": r"wind_gusts_10m|temperature_2m_max",
    "minimum": r"temperature_2m_min",
}
_NAMES = {
    "temperature_2m": ("Temperature", "air_temperature"),
    "relative_humidity_2m": ("Relative humidity", "relative_humidity"),
    "pressure_msl": ("Sea-level pressure", "air_pressure_at_mean_sea_level"),
    "precipitation": ("Precipitation", "lwe_thickness_of_precipitation_amount"),
    "cloud_cover": ("Cloud cover", "cloud_area_fraction"),
    "shortwave_radiation": ("Sunshine", "surface_downwelling_shortwave_flux_in_air"),
    "direct_radiation": ("Direct sunshine", "surface_direct_downwelling_shortwave_flux_in_air"),
    "wind_speed_10m": ("Wind speed", "wind_speed"),
    "wind_direction_10m": ("Wind direction", "wind_from_direction"),
    "wind_gusts_10m": ("Gusts", "wind_speed_of_gust"),
    "boundary_layer_height": ("Boundary layer height", "atmosphere_boundary_layer_thickness"),
    "wave_height": ("Significant wave height", "sea_surface_wave_significant_height"),
    "wave_period": ("Mean wave period", "sea_surface_wave_mean_period"),
    "wave_direction": ("Wave direction", "sea_surface_wave_from_direction"),
    "pm2_5": ("PM2.5", "mass_concentration_of_pm2p5_ambient_aerosol_particles_in_air"),
    "pm10": ("PM10", "mass_concentration_of_pm10_ambient_aerosol_particles_in_air"),
}
_BARE_NAN = re.compile(rb"(?<=[:,\[])\s*-?(nan|inf)\b")


def parse_series(body: bytes, keys: Sequence[str], places: int) -> xr.Dataset:
    """The hourly ``keys`` on ``(time, place)``, in UTC, without those that have no value.

    Raises what ``Client.get`` takes for a garbled reply.
    """
    items = json.loads(_BARE_NAN.sub(b"null", body))
    items = items if isinstance(items, list) else [items]
    if [item.get("location_id", 0) for item in items] != list(range(places)):
        raise ValueError("these are not the places that were asked for")
    # A place that the model does not cover has no latitude and no series.
    covered = {n: item for n, item in enumerate(items) if item["latitude"] is not None}
    first = next(iter(covered.values()), None)
    if first is None:
        return xr.Dataset(coords={"time": pd.DatetimeIndex([]), "place": range(places)})
    labels, offset = first["hourly"]["time"], first["utc_offset_seconds"]
    times = pd.to_datetime(labels, format="%Y-%m-%dT%H:%M") - pd.Timedelta(seconds=offset)
    if times.hasnans or (np.diff(times) != np.timedelta64(1, "h")).any():
        raise ValueError("the times are not hourly")
    series = {}
    for key in keys:
        values, units = np.full((len(times), places), np.nan, dtype=np.float32), set()
        for n, item in covered.items():
            if item["hourly"]["time"] != labels or len(item["hourly"][key]) != len(labels):
                raise ValueError("the series are of different times")
            values[:, n] = np.array(item["hourly"][key], dtype=np.float32)
            if np.isfinite(values[:, n]).any():
                units.add(item["hourly_units"][key])
        if units:
            (unit,) = units
            series[key] = (("time", "place"), values, _attributes(key, unit))
    return xr.Dataset(series, {"time": times.as_unit("ns"), "place": range(places)})


def _attributes(key: str, unit: str) -> dict[str, str]:
    name = key.partition("_previous_day")[0]
    method = next((m for m, names in _CELL_METHODS.items() if re.fullmatch(names, name)), "point")
    unit = {"°": "degree", "mp/h": "mph"}.get(unit, unit)
    attributes = {
        "units": standard_spelling(unit) if unit != "degree" and is_unit(unit) else unit,
        "cell_methods": f"time: {method}",
        "long_name": name.replace("_", " ").capitalize(),
    }
    return attributes | dict(
        zip(("long_name", "standard_name"), _NAMES.get(name, ()), strict=False)
    )


def as_runs(series: xr.Dataset, runs: Sequence[pd.Timestamp], hours: np.ndarray) -> xr.Dataset:
    """The values so many ``hours`` after each of the ``runs``, on ``(run, lead, place)``."""
    references, leads = pd.DatetimeIndex(runs).as_unit("ns"), pd.to_timedelta(hours, "h")
    times = references.to_numpy()[:, None] + leads.to_numpy()
    rows = series.indexes["time"].get_indexer(times.ravel()).reshape(times.shape)
    variables = {
        name: ((*DIMS[:2], "place"), np.where(rows[..., None] < 0, np.nan, v.values[rows]), v.attrs)
        for name, v in series.items()
    }
    coords = {"run": references, "lead": leads.as_unit("ns"), "place": series["place"].values}
    return xr.Dataset(variables, coords)
