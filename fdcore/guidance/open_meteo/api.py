"""Requests to Open-Meteo: its hosts and routes, the key, the call weights and its errors."""

import hashlib
import json
import logging
import os
import re
import time
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from urllib.parse import urlencode

import httpx
import numpy as np
import pandas as pd
import xarray as xr

from fdcore.errors import InputError
from fdcore.notes import Note
from fdcore.settings.open_meteo import OpenMeteoGuidance
from fdcore.settings.web import WebSource
from fdcore.sources.web import client as web

from . import quota
from .replies import parse_series

KEY_ENV = "OPEN_METEO_API_KEY"
ROUTES = {
    "weather": ("api", "v1/forecast"),
    "marine": ("marine-api", "v1/marine"),
    "air-quality": ("air-quality-api", "v1/air-quality"),
    "single-runs": ("single-runs-api", "v1/forecast"),
    "previous-runs": ("previous-runs-api", "v1/forecast"),
}
_MAX_PLACES, _MAX_CALLS = 100, 200  # of one request
# Models whose meta.json lies under another name.
_FOLDERS = {
    "icon_global": "dwd_icon",
    "dwd_icon_global": "dwd_icon",
    "icon_eu": "dwd_icon_eu",
    "icon_d2": "dwd_icon_d2",
    "gfs_global": "ncep_gfs013",
    "ncep_gfs_global": "ncep_gfs013",
    "gfs_hrrr": "ncep_hrrr_conus",
}
_LIMITS_EXCEEDED = {b"Minutely": quota.MINUTE, b"Hourly": quota.HOUR, b"Daily": quota.DAY}


class Refused(web.RequestFailed):
    """The server will not answer this request, now or later."""


class Api:
    """One pull's requests. Those of a ``backfill`` take a share of the limits, and never wait."""

    def __init__(self, setting: OpenMeteoGuidance) -> None:
        self.setting, self.backfill = setting, False
        # Another's server is given a key only when the config says so.
        self.key_env = setting.key_env or (None if setting.url else KEY_ENV)
        self.key = os.environ.get(self.key_env or "", "").strip()
        if setting.key_env and not self.key:
            raise InputError(f"{self.key_env} is not set; set it to the key, or remove `key_env`")
        if not re.fullmatch(r"[\w.~-]*", self.key, re.ASCII):
            raise InputError(f"{self.key_env} holds a character that no key has; set it again")
        server = f"-{hashlib.sha256(setting.url.encode()).hexdigest()[:8]}" if setting.url else ""
        plan, limits = ("paid", quota.PAID) if self.key else ("free", quota.FREE)
        self.quota = quota.Quota(plan + server, limits)
        self._deadline = time.monotonic() + setting.time_limit.total_seconds()
        self._clients: dict[str, _Client] = {}
        logging.getLogger("httpx").addFilter(_hide_key)

    def close(self) -> None:
        for client in self._clients.values():
            client.close()

    def origin(self, route: str) -> str:
        prefix = "customer-" if self.key else ""
        return self.setting.url or f"https://{prefix}{ROUTES[route][0]}.open-meteo.com"

    def newest_run(self, route: str) -> tuple[pd.Timestamp, pd.Timestamp, pd.Timedelta] | None:
        """The named model's last initialisation, its publication, and the time between runs.

        None without a model, or for a blend of models, which has no runs of its own.
        """

        def parse(body: bytes) -> tuple[pd.Timestamp, pd.Timestamp, pd.Timedelta]:
            meta = json.loads(body)
            run, published = (
                pd.Timestamp(int(meta[f"last_run_{event}_time"]), unit="s")
                for event in ("initialisation", "availability")
            )
            return run, published, pd.Timedelta(seconds=meta.get("update_interval_seconds", 0))

        if (model := self.setting.model) is None:
            return None
        link = f"data/{_FOLDERS.get(model, model)}/static/meta.json"
        return self._client(route, 0).get(link, parse, lambda r: r.status in (400, 403, 404))

    def series(
        self, route: str, points: np.ndarray, keys: Sequence[str], days: int, **period: object
    ) -> Iterator[xr.Dataset]:
        """Hourly series at ``points`` (place, latitude, longitude), a request's worth at a time."""
        weight = quota.weight(len(keys), days)
        size = int(np.clip(_MAX_CALLS // weight, 1, _MAX_PLACES))
        for first in range(0, len(points), size):
            place, lat, lon = points[first : first + size].T
            query = {
                "latitude": ",".join(map(str, lat)),
                "longitude": ",".join(map(str, lon)),
                "hourly": ",".join(keys),
                "timezone": "GMT",
                **({} if route == "air-quality" else {"wind_speed_unit": "ms"}),
                **({"models": self.setting.model} if self.setting.model else {}),
                # Buoys want the wind over the sea, where by default the nearest land is taken.
                **({"cell_selection": "sea"} if "marine" in self.setting.services else {}),
                **period,
            }
            link = f"{ROUTES[route][1]}?{urlencode(query, safe=',:')}"
            parse = partial(parse_series, keys=keys, places=len(place))
            found = self._client(route, weight * len(place)).get(link, parse, _run_is_missing)
            found = xr.Dataset(coords={"time": pd.DatetimeIndex([])}) if found is None else found
            yield found.assign_coords(place=place.astype(int))

    def spend(self, calls: float) -> None:
        while time.monotonic() < self._deadline:
            wait = self.quota.spend(calls, self.backfill) if calls else 0
            if not wait:
                return
            if self.backfill or wait > min(web.MAX_PAUSE, self._deadline - time.monotonic()):
                raise web.OutOfTime(Note("http_rate_limit"))
            time.sleep(wait)
        raise web.OutOfTime(Note("http_time_limit"))

    def _client(self, route: str, calls: float) -> "_Client":
        if route not in self._clients:
            self._clients[route] = _Client(self, self.origin(route))
        self._clients[route].calls = calls
        return self._clients[route]


class _Client(web.Client):
    """Every try is counted. The key goes in the query, and only as the request leaves."""

    def __init__(self, api: Api, origin: str) -> None:
        times = api.setting.model_dump(include={"timeout", "time_limit"})
        super().__init__(WebSource(kind="open-meteo", url=origin, key_env=api.key_env, **times))
        self._http.headers.pop("Authorization", None)
        self.api, self.calls = api, 0.0

    def _send(self, url: httpx.URL) -> web.Reply:
        self.api.spend(self.calls)
        reply = super()._send(url.copy_set_param("apikey", self._key) if self._key else url)
        for word, seconds in _LIMITS_EXCEEDED.items():
            if reply.status == 429 and word in reply.body:
                self.api.quota.block(seconds)
                raise web.OutOfTime(Note("http_status", status=429, body=self._reason(reply)))
        return reply

    def _parse_reply(self, reply: web.Reply, parse: Callable[[bytes], web.Parsed]) -> web.Parsed:
        if reply.status not in (400, 401, 403):
            return super()._parse_reply(reply, parse)
        problem = Note("http_status", status=reply.status, body=self._reason(reply))
        if reply.status == 400 and not re.search(rb"(?i)api ?key", reply.body):
            raise Refused(Note("meteo_refused", problem=problem))
        if self._key:
            raise Refused(Note("http_key_wrong", problem=problem, name=self.api.key_env))
        raise Refused(Note("http_key_needed", problem=problem))

    def _reason(self, reply: web.Reply) -> str:
        """The end of a long one, which is where it names the value that it does not know."""
        found = re.search(rb'"reason": ?"(.*)"', reply.body[:20_000])
        reason = self._redact(found[1].decode(errors="replace")) if found else ""
        reason = re.sub(r"Cannot initialize .* from invalid String value", "unknown name", reason)
        return self._excerpt(web.Reply(reply.status, reply.headers, reason.encode() or reply.body))


def _run_is_missing(reply: web.Reply) -> bool:
    return reply.status == 400 and b"model run is not available" in reply.body


def _hide_key(record: logging.LogRecord) -> bool:
    """httpx logs the address of every request."""
    if "apikey=" in (message := record.getMessage()):
        record.msg, record.args = re.sub(r"apikey=[^&\s]+", "apikey=***", message), ()
    return True
