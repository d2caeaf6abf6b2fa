"""Time and memory of the first ``fdcast run`` on Beijing's twelve files, from an empty folder.

Nothing is warm: there is no archive, no Prefect database and no compiled code. Memory is the peak
of the resident sets of the whole process tree added up, Prefect's embedded server included.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import psutil

from .networks import DATA

MAX_SECONDS, MAX_BYTES = 120, 2e9
ISSUE_TIME = "2017-01-01T06:00"


def write_beijing(folder: Path, data: Path = DATA) -> Path:
    """The config of the files as their publisher wrote them."""

    def path(name: str) -> str:
        return json.dumps(str((data / "beijing" / name).resolve()), ensure_ascii=False)

    config = folder / "network.toml"
    config.write_text(
        f"""\
name = "beijing"
preset = "air-quality"
timezone = "Asia/Shanghai"
country = "CN"
credit = "Beijing Multi-Site Air Quality, Song Xi Chen, UCI Machine Learning Repository"

[stations]
path = {path("stations.csv")}

[[sources]]
kind = "files"
path = {path("PRSA_*.csv")}
layout = "long"
time = ["year", "month", "day", "hour"]
station = "station"

[variables.pm25]
column = "PM2.5"
thresholds = [{{ name = "high", above = 75 }}, {{ name = "daily", above = 35, over = "24h" }}]

[grid]
resolution = "1km"
boundary = {path("beijing_districts.geojson")}
""",
        encoding="utf-8",
    )
    return config


def measure(command: list[str], environment: dict[str, str]) -> tuple[float, int]:
    """Seconds on the clock, and the most bytes resident at once."""
    started, peak = time.perf_counter(), 0
    with psutil.Popen(command, env=environment) as process:
        while process.poll() is None:
            with suppress(psutil.NoSuchProcess):
                tree = [process, *process.children(recursive=True)]
                peak = max(peak, sum(member.memory_info().rss for member in tree))
            time.sleep(0.05)
    if process.returncode:
        raise subprocess.CalledProcessError(process.returncode, command)
    return time.perf_counter() - started, peak


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--direct", action="store_true", help="without Prefect")
    options = ["--at", ISSUE_TIME] + ["--direct"] * parser.parse_args().direct
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        environment = {k: v for k, v in os.environ.items() if not k.startswith("PREFECT_")}
        environment["PREFECT_HOME"] = str(folder / "prefect")
        environment["NUMBA_CACHE_DIR"] = str(folder / "numba")
        command = [sys.executable, "-m", "fdflows", "run", str(write_beijing(folder)), *options]
        seconds, peak = measure(command, environment)
        record = json.loads((folder / "beijing/latest/run.json").read_text(encoding="utf-8"))

    timings = record["timings"] | {
        "start-up and the rest": seconds - sum(record["timings"].values())
    }
    print()
    for stage, taken in timings.items():
        print(f"{stage:<22}{taken:7.1f} s")
    print(f"{'whole run':<22}{seconds:7.1f} s   (at most {MAX_SECONDS}; {os.cpu_count()} cores)")
    print(f"{'peak memory':<22}{peak / 1e9:7.2f} GB  (at most {MAX_BYTES / 1e9:g})")
    return int(seconds >= MAX_SECONDS or peak >= MAX_BYTES)


if __name__ == "__main__":
    sys.exit(main())
