"""CPU time of an hourly run on one year of simulated readings, and on ten."""

import statistics
import sys
import tempfile
import time
from pathlib import Path

from fdcore.settings import load_network
from fdflows.jobs.common import Workspace
from fdflows.jobs.forecast import run_forecast
from tests.synthetic import city

MAX_RATIO, STATIONS, HOURS = 1.3, 8, 5
CONFIG = """\
name = "city"
preset = "air-quality"
stations.path = "stations.csv"

[[sources]]
kind = "files"
path = "drop/*.csv"
layout = "wide"
time = "time"
variable = "pm25"
"""


def seconds_per_run(folder: Path, years: int) -> tuple[float, float]:
    """Of the first run, and the median of the hourly ones. Both records end alike."""
    readings = city(days=3650, stations=STATIONS).isel(time=slice(-8760 * years, None))
    table = readings["pm25"].to_pandas().round(1).shift(-3650, "D")
    (folder / "drop").mkdir()
    readings[["lat", "lon"]].to_dataframe().to_csv(folder / "stations.csv")
    (folder / "network.toml").write_text(CONFIG)
    network, seconds = load_network(folder / "network.toml"), []
    deliveries = [table.iloc[:-HOURS], *(table.iloc[[row]] for row in range(-HOURS, 0))]
    for number, rows in enumerate(deliveries):
        rows.to_csv(folder / f"drop/{number}.csv", date_format="%Y-%m-%dT%H:%MZ")
        started = time.process_time()
        run_forecast(Workspace(network, folder / "city"))
        seconds.append(time.process_time() - started)
    return seconds[0], statistics.median(seconds[1:])


def main() -> int:
    hourly = {}
    for years in (10, 1):
        with tempfile.TemporaryDirectory() as scratch:
            first, hourly[years] = seconds_per_run(Path(scratch), years)
        print(f"{years:>2} years: first run {first:.1f} s, hourly run {hourly[years]:.2f} s")
    print(f"ten years cost {hourly[10] / hourly[1]:.2f} × one (at most {MAX_RATIO})")
    return int(hourly[10] > MAX_RATIO * hourly[1])


if __name__ == "__main__":
    sys.exit(main())
