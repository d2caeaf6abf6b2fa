"""CPU time of an hourly run with guidance and daily limits, beside another checkout's without them.

python -m benchmarks.guided_run OTHER_CHECKOUT
"""

import argparse
import os
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

from fdcore.simulate import simulate_city

from .hourly_run import CONFIG
from .tables import print_head, print_row

HOURS, STAMP = 5, "%Y-%m-%dT%H:%MZ"
GUIDANCE = """
[[guidance]]
name = "model"
kind = "files"
path = "runs.csv"
delay = "5h"
forecasts = { pm25 = "pm25" }
"""
# The runs share one process, as the service's are forked from one that has imported everything.
RUNS = """
import pathlib, sys, time
from fdflows.cli import main
for file in sorted(pathlib.Path("later").iterdir()):
    file.rename(f"drop/{file.name}")
    started = time.process_time()
    assert main(["run", "network.toml", "--direct"]) == 0
    print("seconds", time.process_time() - started)
"""


def seconds_per_run(checkout: Path, guided: bool) -> tuple[float, float]:
    """Of the first run on a simulated year, and the median of the hourly ones."""
    city = simulate_city(days=365)
    table = city.readings["pm25"].to_pandas()
    runs = city.runs.to_dataframe().reset_index()
    runs["time"] = runs["run"] + runs.pop("lead")
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        for name in ("drop", "later", "code"):
            (folder / name).mkdir()
        (folder / "code/fdcore").symlink_to(checkout / "fdcore")
        (folder / "code/fdflows").symlink_to(checkout / "flows")
        (folder / "network.toml").write_text("simulated = true\n" + CONFIG + GUIDANCE * guided)
        city.readings[["lat", "lon"]].to_dataframe().to_csv(folder / "stations.csv")
        runs.to_csv(folder / "runs.csv", index=False, date_format=STAMP)
        deliveries = [table.iloc[:-HOURS], *(table.iloc[[row]] for row in range(-HOURS, 0))]
        for number, rows in enumerate(deliveries):
            rows.to_csv(folder / f"later/{number}.csv", date_format=STAMP)
        environment = os.environ | {"PYTHONPATH": str(folder / "code")}
        printed = subprocess.check_output(
            [sys.executable, "-c", RUNS], cwd=folder, env=environment, text=True
        )
    first, *hourly = (float(x.split()[1]) for x in printed.splitlines() if x.startswith("seconds"))
    return first, statistics.median(hourly)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("other", type=Path, help="a checkout to compare with, such as 0.1's")
    other, here = parser.parse_args().other.resolve(), Path(__file__).parents[1]
    print_head("CPU s", "first run", "hourly run")
    for name, checkout, guided in [
        ("the other checkout", other, False),
        ("with daily limits", here, False),
        ("and with guidance", here, True),
    ]:
        print_row(name, *(f"{seconds:.2f}" for seconds in seconds_per_run(checkout, guided)))


if __name__ == "__main__":
    main()
