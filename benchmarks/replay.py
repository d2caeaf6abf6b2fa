"""Feed a real network to the running service an hour at a time, with faults mixed in (Linux).

Five of Bogotá's stations, moved in time to end yesterday, arrive as one file an hour. Each run is
scheduled through Prefect for its hour, and the models are refitted every 24 runs.
"""

import argparse
import json
import random
import subprocess
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, suppress
from pathlib import Path
from typing import Any

import pandas as pd
import psutil
import xarray as xr

from fdcore.readings.archive import Archive
from fdcore.workdir.runs import latest_issue, published_runs, read_record

from .networks import DATA
from .service import FINAL, NEVER, Service, eventually

HOUR, HISTORY = pd.Timedelta(hours=1), 150 * 24  # more than a forecast looks back
STATIONS = ["Kennedy", "Las_Ferias", "Suba", "Tunal", "Usaquen"]
MAX_GROWTH = 1.2  # of time and memory, from the first third of the runs to the last
CONFIG = f"""\
name = "bogota"
preset = "air-quality"
timezone = "America/Bogota"
horizon = "12h"
models = ["persistence", "climatology"]
stations.path = "stations.csv"
grid.resolution = "1km"
schedule = {{ forecast = "{NEVER}", refit = "{NEVER}", keep = "48h" }}
variables.pm25.thresholds = [{{ name = "high", above = 35 }}]

[[sources]]
kind = "files"
path = "drop/*.csv"
layout = "wide"
time = "time"
variable = "pm25"
"""


class Replay:
    def __init__(self, folder: Path, runs: int) -> None:
        table = pd.read_csv(DATA / "tables/bogota.csv.gz", index_col="time")[STATIONS]
        self.table = table.iloc[-(HISTORY + 2 * runs + 48) :].copy()
        end = pd.Timestamp.now("UTC").tz_localize(None).floor("D") - 19 * HOUR
        self.table.index = pd.date_range(end=end, periods=len(self.table), freq=HOUR, name="time")
        places = pd.read_csv(DATA / "tables/bogota-stations.csv")
        places[places["station"].isin(STATIONS)].to_csv(folder / "stations.csv", index=False)
        self.config, self.drop = folder / "network.toml", folder / "drop"
        self.config.write_text(CONFIG)
        self.drop.mkdir()
        self.workdir, self.row = folder / "bogota", HISTORY - 1
        self.deliver(slice(HISTORY))
        self.service, self.chance = Service(folder, self.config), random.Random(0)
        self.while_running: Any = None  # what a fault does to the run's process
        self.stored: set[tuple[pd.Timestamp, str]] = set()

    @property
    def due(self) -> pd.Timestamp:
        return self.table.index[self.row] + pd.Timedelta(minutes=10)

    def deliver(self, rows: slice) -> Path:
        path = self.drop / f"{self.table.index[rows][-1]:%Y%m%d%H}.csv"
        self.table.iloc[rows].to_csv(path, date_format="%Y-%m-%dT%H:%MZ")
        return path

    def next_hour(self) -> None:
        self.row += 1
        self.newest_file = self.deliver(slice(self.row, self.row + 1))

    def run(self, flow: str = "forecast") -> dict[str, Any]:
        """Schedule a run for this hour, and measure its process."""
        before, peak = self._cpu_of_runs(), 0
        run = self.service.trigger(f"bogota-{flow}", self.due)
        while (processes := self._run_processes()) or self.service.state(run)["type"] not in FINAL:
            for process in processes:
                with suppress(psutil.NoSuchProcess):
                    peak = max(peak, process.memory_info().rss)
                    if self.while_running and sum(process.cpu_times()[:2]) > self.moment:
                        act, self.while_running = self.while_running, None
                        act(process)
            time.sleep(0.05 if processes else 0.4)
        self.while_running, state = None, self.service.state(run)
        return {
            "state": state["name"],
            "reason": state["message"],
            "cpu": self._cpu_of_runs() - before,
            "memory": peak / 1e6,
            "service": sum(p.memory_info().rss for p in self.service.processes()) / 1e6,
        }

    def problems(self, outcome: dict[str, Any], fault: str) -> Iterator[str]:
        published = latest_issue(self.workdir) == self.table.index[self.row]
        if outcome["state"] == "Completed" and not published:
            yield "the run completed, but is not in latest/"
        if outcome["state"] != "Completed" and not (outcome["reason"] and fault in MAY_FAIL):
            yield f"the run is {outcome['state']}: {outcome['reason']}"
        record = read_record(self.workdir / "latest")
        if any(not (self.workdir / "latest" / name).exists() for name in WHOLE):
            yield "latest/ lacks a file"
        for name in ("stations.nc", "grid.nc"):
            issued = xr.load_dataset(self.workdir / "latest" / name)["forecast_reference_time"]
            if f"{issued.values.astype('datetime64[s]')}Z" != record["issued"]:
                yield f"latest/{name} is of another run"
        archive = Archive(self.workdir)
        rows = pd.concat(archive.read("pm25", month)[0] for month in archive.months("pm25"))
        stored = dict(
            zip(zip(rows["time"], rows["station"], strict=True), rows["value"], strict=True)
        )
        if self.stored - stored.keys():
            yield "readings that were stored are gone"
        self.stored = set(stored)
        if fault == "none" and stored != self.table.iloc[: self.row + 1].stack().dropna().to_dict():
            yield "the archive differs from what was delivered"

    def _run_processes(self) -> list[psutil.Process]:
        return forker.children() if (forker := self.service.forker()) else []

    def _cpu_of_runs(self) -> float:
        return sum(forker.cpu_times()[2:4]) if (forker := self.service.forker()) else 0.0

    def _at_some_moment(self, act: Any) -> None:
        self.while_running, self.moment = act, self.chance.uniform(0.05, 1.0)  # s of CPU

    @contextmanager
    def run_killed(self) -> Iterator[None]:
        self._at_some_moment(psutil.Process.kill)
        yield

    @contextmanager
    def refit_killed(self) -> Iterator[None]:
        self._at_some_moment(psutil.Process.kill)
        self.run("refit")
        yield

    @contextmanager
    def service_killed(self) -> Iterator[None]:
        self._at_some_moment(lambda _: (self.service.kill(), self.service.start()))
        yield

    @contextmanager
    def down_for_a_day(self) -> Iterator[None]:
        self.service.process.suspend()
        missed = []
        for _ in range(24):
            missed.append(self.service.trigger("bogota-forecast", self.due, tags=["catch-up"]))
            self.next_hour()
        self.service.process.resume()
        outcomes = Counter(self.service.outcome(run)["name"] for run in missed)
        assert outcomes == {"Skipped": 23, "Completed": 1}, outcomes
        eventually(lambda: not self._run_processes())
        yield

    @contextmanager
    def two_at_once(self) -> Iterator[None]:
        command = [sys.executable, "-m", "fdflows", "run", self.config, "--direct", "--refit"]
        with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE) as other:
            other.stderr.readline()  # it is under way
            yield
            other.communicate()
        assert other.returncode == 0

    @contextmanager
    def full_disk(self) -> Iterator[None]:
        """The kernel refuses the run any file beyond a size."""
        forker, size = self.service.forker(), self.chance.choice([1_000, 30_000, 60_000])
        limits = forker.rlimit(psutil.RLIMIT_FSIZE)
        forker.rlimit(psutil.RLIMIT_FSIZE, (size, limits[1]))
        yield
        forker.rlimit(psutil.RLIMIT_FSIZE, limits)

    @contextmanager
    def half_written_file(self) -> Iterator[None]:
        whole = self.newest_file.read_bytes()
        self.newest_file.write_bytes(whole[: self.chance.randrange(len(whole))])
        yield
        self.newest_file.write_bytes(whole)

    @contextmanager
    def source_down(self) -> Iterator[None]:
        away = self.drop.rename(self.drop.with_name("unmounted"))
        yield
        away.rename(self.drop)

    @contextmanager
    def reading_corrected(self) -> Iterator[None]:
        self.table.iloc[self.row - 5] = (self.table.iloc[self.row - 5] + 1).round(1)
        self.deliver(slice(self.row - 5, self.row - 4))
        yield

    @contextmanager
    def archive_damaged(self) -> Iterator[None]:
        path = self.chance.choice(sorted(self.workdir.glob("archive/pm25/*.nc")))
        path.write_bytes(path.read_bytes()[:2000])
        yield

    @contextmanager
    def state_damaged(self) -> Iterator[None]:
        (self.workdir / "state/pm25.models.npz").write_bytes(b"damaged")
        yield

    @contextmanager
    def newer_format(self) -> Iterator[None]:
        index = self.workdir / "archive/archive.json"
        ours = index.read_bytes()
        index.write_text(json.dumps(json.loads(ours) | {"format_version": 99}))
        yield
        index.write_bytes(ours)


WHOLE = ("stations.nc", "grid.nc", "stations.gpkg", "alerts.json", "report.html")
MAY_FAIL = ("run_killed", "service_killed", "full_disk", "newer_format")
FAULTS = (
    *("run_killed", "half_written_file", "full_disk", "source_down", "refit_killed"),
    *("archive_damaged", "two_at_once", "run_killed", "newer_format", "reading_corrected"),
    *("down_for_a_day", "state_damaged", "service_killed"),
)


def replay(folder: Path, runs: int, spacing: int) -> tuple[pd.DataFrame, list[str]]:
    play, results, problems = Replay(folder, runs), [], []
    play.service.start()
    try:
        for number in range(1, runs + 1):
            play.next_hour()
            fault = "none" if number % spacing else FAULTS[(number // spacing - 1) % len(FAULTS)]
            with nullcontext() if fault == "none" else getattr(play, fault)():
                outcome = play.run()
            if number % 24 == 0 and (refit := play.run("refit"))["state"] != "Completed":
                problems.append(f"run {number}: the refit is {refit['state']}: {refit['reason']}")
            found = [f"run {number} ({fault}): {text}" for text in play.problems(outcome, fault)]
            problems += found
            results.append(outcome | {"fault": fault, "kept": len(published_runs(play.workdir))})
            print(number, *results[-1].values(), *found, file=sys.stderr, flush=True)
    finally:
        play.service.process.terminate()
        play.service.process.wait()
    return pd.DataFrame(results), problems


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=200)
    parser.add_argument("--fault-every", type=int, default=7, metavar="RUNS")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        results, problems = replay(Path(scratch), arguments.runs, arguments.fault_every)
    print(pd.crosstab(results["fault"], results["state"]), end="\n\n")
    clean = results[results["fault"] == "none"].iloc[1:]
    thirds = clean.groupby(3 * clean.index // len(results))[["cpu", "memory", "service", "kept"]]
    medians = thirds.median().set_axis(["first third", "second third", "last third"])
    print("Medians without a fault: a run's CPU seconds and MB, the service's MB, runs on disk")
    print(medians.round(2))
    growth = (medians.iloc[-1] / medians.iloc[0]).drop("kept")
    problems += [f"{name} grew {x:.2f}-fold" for name, x in growth.items() if x > MAX_GROWTH]
    print(
        "", *problems or ["Every run published or gave its reason; no reading was lost."], sep="\n"
    )
    return int(bool(problems))


if __name__ == "__main__":
    sys.exit(main())
