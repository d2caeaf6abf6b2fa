"""One service's runs: the newest as it comes, and earlier ones from the archives that are honest.

A live reply is usable from when it was fetched. Its reference time is the model's own where
``meta.json`` gives it, and otherwise the hour of fetching; the hours before that are dropped, since
they are stitched from other runs.

``_previous_dayN`` at time t comes from a run initialised by t - 24N h. So the series that takes
N = ceil(L / 24 h) at each lead L after a time R holds nothing initialised after R. It is stored as
a run of R, usable once a run of R would have been published.
"""

import hashlib
import math
import time
from collections.abc import Iterator
from copy import deepcopy
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from fdcore.guidance.batch import RunBatch
from fdcore.notes import Note
from fdcore.settings import Network
from fdcore.settings.open_meteo import Service

from . import quota
from .api import Api, Refused
from .replies import as_runs

HOUR, DAY = pd.Timedelta(hours=1), pd.Timedelta(days=1)
_PUBLICATION = 8 * HOUR  # its docs give global models 4 to 6 hours
_SERVER_LAG = pd.Timedelta(minutes=10)  # until every server has a published run
_CYCLE = 6 * HOUR  # between backfilled runs
_SPARE = 2 * DAY  # beyond the horizon, to last through an outage
_MAX_DAYS = {"weather": 15, "marine": 15, "air-quality": 5}
_LIVE_CALLS_A_DAY = 4000  # of the free 10,000
_PROBES, _PROBES_SUFFICE = 3, 12 * HOUR
# Earlier single runs are hindcasts, made later by a newer model.
_SINGLE_RUNS_START, _PREVIOUS_DAYS_START = pd.Timestamp("2026-04-02"), pd.Timestamp("2024-01-01")
_MAX_MISSING_RUNS = 4
_WINDOW = 25 * DAY  # of previous days in one request
_MAX_PREVIOUS_DAY = 7
_INTERPOLATION = 6  # hours ahead that an hour between a model's own steps may draw on


def now() -> pd.Timestamp:
    return pd.Timestamp(int(time.time()), unit="s")


class Feed:
    """Its cursor holds the last ``reply``, how far runs are ``covered``, and ``gaps`` to fill."""

    def __init__(
        self, api: Api, service: Service, network: Network, places: pd.DataFrame, cursor: dict
    ) -> None:
        self.api, self.service, self.setting = api, service, api.setting
        self.variables = self.setting.services[service]
        self.reach = network.horizon + network.step
        self.state: dict[str, Any] = {"gaps": []} | deepcopy(cursor.get(service, {}))
        degrees = np.column_stack([places["lat"], (places["lon"] + 180) % 360 - 180]).round(3)
        points, place = np.unique(degrees, axis=0, return_inverse=True)
        self.points = np.column_stack([np.arange(len(points)), points])
        self.place = pd.Series(place.ravel(), places.index)  # of each station
        self.publication = max(_PUBLICATION, self.setting.delay)
        self.cycle: pd.Timedelta | None = None  # of a model whose runs are told apart

    def live(self, sharing: int) -> RunBatch:
        """The newest run, if it is new. ``sharing`` feeds divide the calls of a day among them."""
        start, run = now(), self._identified_run()
        last, runs, warnings = self.state.get("reply"), None, []
        age = start - pd.Timestamp(last["fetched"]) if last else pd.Timedelta.max
        calls = len(self.points) * quota.weight(len(self.variables), (self.reach + _SPARE).days + 4)
        due = self.api.key or age >= DAY * calls * sharing / _LIVE_CALLS_A_DAY
        if run is None:
            # One run an hour: a second would take the place of the first.
            reference = (start - self.setting.delay).floor("h")
            if due and (not last or reference > pd.Timestamp(last["run"])):
                runs = self._fetch(reference, start.floor("h"), last if age < _SPARE else None)
        elif due and run[1] + _SERVER_LAG <= start and (not last or last["run"] != str(run[0])):
            runs = self._fetch(run[0], run[0], None)
        if runs is not None:
            warnings += self._lacking(runs)

        newest = min(start - self.publication, run[0] - HOUR if run else start)
        since = max(pd.Timestamp(self.state.get("covered", 0)), start - self.setting.backfill)
        if self.service != "air-quality":
            since = max(since, _PREVIOUS_DAYS_START)
            if (until := newest.floor(max(self.cycle or _CYCLE, _CYCLE))) > since:
                self.state["gaps"].append({"since": str(since), "until": str(until)})
        elif "covered" not in self.state and self.setting.backfill:
            warnings.append(Note("meteo_no_cams_archive", names=self.variables))
        if run is None:
            self.state["covered"] = str(start)
        else:
            stored = self.state.get("reply", {}).get("run") == str(run[0])
            self.state["covered"] = str(run[0] if stored else run[0] - HOUR)
        return self._batch(runs, warnings)

    @property
    def pending(self) -> pd.Timestamp | None:
        """The newest run that is still to be backfilled."""
        resting = now() < pd.Timestamp(self.state.get("rest_until", 0))
        gaps = self.state["gaps"]
        return pd.Timestamp(gaps[-1]["until"]) if gaps and not resting else None

    def backfill(self) -> Iterator[RunBatch]:
        """The newest single run or window of previous days, from the place where it left off."""
        gap = self.state["gaps"][-1]
        since, until = pd.Timestamp(gap["since"]), pd.Timestamp(gap["until"])
        cycle, missing = max(self.cycle or _CYCLE, _CYCLE), gap.get("missing", 0)
        single = self.service == "weather" and self.cycle is not None
        single = single and until >= _SINGLE_RUNS_START and missing < _MAX_MISSING_RUNS
        first = until if single else max(until - _WINDOW + cycle, since.floor(cycle) + cycle)
        runs = list(
            pd.date_range(end=until, periods=max((until - first) // cycle, 0) + 1, freq=cycle)
        )
        hours = np.arange(math.ceil((self.publication + cycle + self.reach) / HOUR) + 1)
        done = gap.get("places", 0) if gap.get("first") == str(runs[0]) else 0
        fetch = self._single_run if single else self._previous_days
        for part in fetch(self.points[done:], runs, hours):
            done += part.sizes["place"]
            gap |= {"places": done, "first": str(runs[0])}
            if done == len(self.points):
                missing = missing + 1 if single and not part.data_vars else 0
                self.state["gaps"].pop()
                if (rest := runs[0] - cycle) > since:
                    self.state["gaps"].append(
                        {"since": str(since), "until": str(rest), "missing": missing}
                    )
            usable = part["run"].values + self.publication.to_timedelta64()
            batch = self._batch(part.assign_coords(usable=("run", usable)))
            # Previous days are older than what was fetched live in the hours before their run.
            yield replace(batch, gives_way=0 * HOUR if single else cycle - HOUR)

    def rest(self, warning: Note) -> RunBatch:
        """An archive that refuses, as on a plan without it, is asked again tomorrow."""
        self.state["rest_until"] = str(now() + DAY)
        return self._batch(None, [warning])

    def _identified_run(self) -> tuple[pd.Timestamp, pd.Timestamp] | None:
        found = self.api.newest_run(self.service)
        # Some models' meta.json is no longer kept up.
        if found is None or not now() - _SPARE < found[0] <= min(found[1], now()):
            return None
        run, published, self.cycle = found
        measured = (published - run + _SERVER_LAG).ceil("h")
        self.publication = max(self.setting.delay or _PUBLICATION, measured)
        return run, published

    def _fetch(
        self, reference: pd.Timestamp, start: pd.Timestamp, last: dict[str, Any] | None
    ) -> xr.Dataset | None:
        """The forecast from ``start`` on, or None if the hours of the ``last`` are unchanged."""
        first = pd.Timestamp(last["start"]) if last else start
        end = min(
            now() + self.reach + _SPARE, now().floor("D") + (_MAX_DAYS[self.service] - 1) * DAY
        )
        period = _dates(first, end)

        def ask(points: np.ndarray) -> xr.Dataset:
            parts = list(self.api.series(self.service, points, self.variables, **period))
            return xr.merge(parts, join="outer", compat="no_conflicts")

        def digest(series: xr.Dataset, reply: dict[str, Any]) -> str:
            hours = series.sel(time=slice(pd.Timestamp(reply["start"]), pd.Timestamp(reply["end"])))
            values = (v.values[np.isfinite(v.values)] for _, v in sorted(hours.items()))
            return hashlib.sha256(b"".join(map(bytes, values))).hexdigest()

        # A few places tell whether anything has changed, though not for ever.
        recent = last and now() - pd.Timestamp(last["fetched"]) < _PROBES_SUFFICE
        probe = recent and len(self.points) > 2 * _PROBES
        if last and probe and digest(ask(self.points[last["probes"]]), last) == last["probed"]:
            return None
        series = ask(self.points)
        if last and digest(series, last) == last["digest"]:
            last["fetched"] = str(now())
            return None
        ahead = series.sel(time=slice(start, None))
        covered = np.flatnonzero(sum(v.notnull().any("time").values for v in ahead.values()))
        if not len(covered):
            raise Refused(Note("meteo_no_values", names=self.variables))
        probes = np.unique(covered[np.linspace(0, len(covered) - 1, _PROBES).astype(int)])
        times = ahead.indexes["time"]
        reply: dict[str, Any] = {"start": str(start), "end": str(times[-1]), "run": str(reference)}
        self.state["reply"] = reply | {
            "fetched": str(now()),
            "digest": digest(series, reply),
            "probes": probes.tolist(),
            "probed": digest(series.isel(place=probes), reply),
        }
        runs = as_runs(ahead, [reference], np.asarray((times - reference) // HOUR))
        return runs.assign_coords(usable=("run", [now().as_unit("ns").to_datetime64()]))

    def _single_run(
        self, points: np.ndarray, runs: list[pd.Timestamp], hours: np.ndarray
    ) -> Iterator[xr.Dataset]:
        (run,) = runs
        days = min(math.ceil((run.hour + len(hours)) / 24), 16)
        period = {"run": f"{run:%Y-%m-%dT%H:%M}", "forecast_days": days}
        for series in self.api.series("single-runs", points, self.variables, days, **period):
            # No reply names its run, and a server that ignored `run` would give its newest.
            times = series.dropna("time", how="all").indexes["time"] if series.data_vars else [run]
            if not run <= times[0] <= run + HOUR:
                raise Refused(Note("meteo_other_run", run=run))
            yield as_runs(series, runs, hours)

    def _previous_days(
        self, points: np.ndarray, runs: list[pd.Timestamp], hours: np.ndarray
    ) -> Iterator[xr.Dataset]:
        days_back = -(-(hours + _INTERPOLATION) // 24)
        hours, days_back = (part[days_back <= _MAX_PREVIOUS_DAY] for part in (hours, days_back))
        keys = {
            f"{name}_previous_day{back}": (name, back)
            for name in self.variables
            for back in np.unique(days_back)
        }
        route = "previous-runs" if self.service == "weather" else self.service
        period = _dates(runs[0], runs[-1] + hours[-1] * HOUR)
        for series in self.api.series(route, points, list(keys), **period):
            every = as_runs(series, runs, hours)
            joined = every.drop_vars(list(every))
            for key, values in every.items():
                name, back = keys[str(key)]
                own = xr.DataArray(days_back == back, dims="lead")
                joined[name] = values.where(own, joined.get(name, np.nan)).assign_attrs(
                    values.attrs
                )
            yield joined

    def _lacking(self, runs: xr.Dataset) -> list[Note]:
        names = [name for name in self.variables if name not in runs]
        empty = runs["place"].values[runs.to_dataarray().isnull().all(("variable", "run", "lead"))]
        stations = self.place.index[self.place.isin(empty)]
        return [
            *([Note("meteo_no_values", names=names)] if names else []),
            *([Note("meteo_not_covered", stations=stations)] if len(stations) else []),
        ]

    def _batch(self, runs: xr.Dataset | None, warnings: list[Note] | None = None) -> RunBatch:
        if runs is not None and runs.data_vars:
            place = self.place[self.place.isin(runs["place"].values)]
            runs = runs.sel(place=place.to_numpy()).rename(place="station")
            runs = runs.assign_coords(station=place.index.to_numpy(dtype=str))
        else:
            runs = None
        return RunBatch(runs, {self.service: deepcopy(self.state)}, warnings or [])


def _dates(first: pd.Timestamp, last: pd.Timestamp) -> dict[str, Any]:
    days = (last.floor("D") - first.floor("D")).days + 1
    return {"days": days, "start_date": f"{first:%Y-%m-%d}", "end_date": f"{last:%Y-%m-%d}"}
