"""A stand-in for Open-Meteo, with all its routes on one host, as a self-hosted server has them.

Every value is the number of hours from ``EPOCH`` to the run that it comes from, plus a hundredth of
the latitude, so a forecast that was used too early shows.
"""

import json
import re
import time
from urllib.parse import parse_qsl

import numpy as np
import pandas as pd

from tests.sources.web.services import DAY, HOUR, Service

EPOCH = pd.Timestamp("2026-01-01")
CYCLE, PUBLICATION = 6 * HOUR, 5 * HOUR
LIMITS = {"Minutely": (60, 600), "Hourly": (3600, 5000), "Daily": (86400, 10_000)}
UNITS = {
    "/v1/forecast": {
        "wind_speed_10m": "km/h",
        "wind_direction_10m": "°",
        "boundary_layer_height": "m",
        "precipitation": "mm",
        "shortwave_radiation": "W/m²",
        "direct_radiation": "W/m²",
        "cloud_cover": "%",
        "temperature_2m": "°C",
        "relative_humidity_2m": "%",
        "pressure_msl": "hPa",
    },
    "/v1/marine": {"wave_height": "m", "wave_period": "s", "wave_direction": "°"},
    "/v1/air-quality": dict.fromkeys(["pm2_5", "pm10", "ozone", "nitrogen_dioxide"], "μg/m³"),
}
MODELS = {"ecmwf_ifs025": "ecmwf_ifs025", "icon_global": "dwd_icon", "icon_seamless": None}


def run_of(values):
    return EPOCH.to_datetime64() + np.floor(values).astype("m8[h]")


def error(status, reason):
    return status, {"error": True, "reason": reason}


class OpenMeteo(Service):
    def __init__(self):
        super().__init__()
        self.calls, self.refused = [], 0  # times and weights; and how often a limit was exceeded
        self.key, self.missing_runs, self.covered = None, set(), lambda lat: True
        self.publication = PUBLICATION

    @property
    def newest(self):
        return (pd.Timestamp(time.time(), unit="s") - self.publication).floor(CYCLE)

    def spent(self, seconds=np.inf):
        return sum(weight for at, weight in self.calls if at > time.time() - seconds)

    def reply(self, path, query, handler):
        if meta := re.fullmatch(r"/data/(\w+)/static/meta.json", path):
            if meta[1] not in MODELS.values():
                return error(404, "Not Found")
            return 200, {
                "last_run_initialisation_time": self.newest.timestamp(),
                "last_run_availability_time": (self.newest + self.publication).timestamp(),
                "update_interval_seconds": CYCLE.total_seconds(),
            }
        query = dict(parse_qsl(query))
        if query.get("apikey") != self.key:
            return error(400, f"The supplied API key is invalid: {query.get('apikey')}")
        keys, latitudes = query["hourly"].split(","), query["latitude"].split(",")
        for key in keys:
            if key.partition("_previous_day")[0] not in UNITS[path] or re.search("day[089]", key):
                return error(400, f"Cannot initialize Variable from invalid String value {key}")
        if query.get("models", "icon_global") not in MODELS:
            return error(
                400, f"Cannot initialize MultiDomains from invalid String value {query['models']}"
            )
        if "run" in query:
            run = pd.Timestamp(query["run"])
            if path != "/v1/forecast" or "start_date" in query:
                return error(400, "Parameter 'run' must not be set")
            if run > self.newest or run != run.floor(CYCLE) or run in self.missing_runs:
                return error(400, f"The requested model run is not available. run: {run}")
            times = pd.date_range(run, periods=24 * int(query["forecast_days"]), freq="h")
        else:
            run, end = None, pd.Timestamp(query["end_date"]) + 23 * HOUR
            times = pd.date_range(query["start_date"], end, freq="h")
            if end > self.newest + (8 if path == "/v1/air-quality" else 17) * DAY:
                return error(400, "Parameter 'end_date' is out of allowed range")
        weight = len(latitudes) * max(1, len(keys) / 10, len(keys) / 10 * len(times) / 24 / 14)
        for word, (seconds, limit) in LIMITS.items():
            if not self.key and self.spent(seconds) + weight > limit:
                self.refused += 1
                return error(429, f"{word} API request limit exceeded. Please try again later.")
        self.calls.append((time.time(), weight))
        hours = {key: self.hours(path, key, times, run) for key in keys}
        units = {key: UNITS[path][key.partition("_previous_day")[0]] for key in keys}
        if query.get("wind_speed_unit") == "ms":
            units = {key: unit.replace("km/h", "m/s") for key, unit in units.items()}
        labels, items = list(times.strftime("%Y-%m-%dT%H:%M")), []
        for number, lat in enumerate(map(float, latitudes)):
            item = {"latitude": np.nan, "utc_offset_seconds": 0}
            if self.covered(lat):
                series = {
                    key: (values + lat / 100).round(2).tolist() for key, values in hours.items()
                }
                item |= {
                    "latitude": lat,
                    "hourly_units": units,
                    "hourly": series | {"time": labels},
                }
            items.append(item | ({"location_id": number} if number else {}))
        text = json.dumps(items if len(items) > 1 else items[0])
        return 200, text.replace('"latitude": NaN', '"latitude":nan').replace(
            "NaN", "null"
        ).encode()

    def hours(self, path, key, times, run):
        name, _, back = key.partition("_previous_day")
        if run is not None:
            hours = np.full(len(times), (run - EPOCH) / HOUR)
            hours[0] = np.nan if name in ("precipitation", "shortwave_radiation") else hours[0]
            return hours
        if back and (name == "boundary_layer_height" or path == "/v1/air-quality"):
            return np.full(len(times), np.nan)
        # Each run overwrites the older ones, from its first hour or from so many days in.
        runs = np.minimum((times - int(back or 0) * DAY).floor(CYCLE), self.newest.to_datetime64())
        return np.asarray((runs - EPOCH) / HOUR)
