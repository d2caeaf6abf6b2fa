"""A network whose readings arrive in a drop folder, run in this process as the service runs it."""

import numpy as np
import pandas as pd
import xarray as xr

from fdcore.readings.dataset import load
from fdcore.settings import load_network
from fdcore.workdir.runs import read_record
from fdflows.cli import main
from fdflows.jobs.common import Workspace
from fdflows.jobs.forecast import run_forecast
from tests.synthetic import HOUR, city

CONFIG = """\
name = "town"
preset = "air-quality"
horizon = "6h"
models = ["persistence", "climatology"]

[[sources]]
kind = "files"
path = "drop/*.csv"
layout = "wide"
time = "time"
variable = "pm25"

[variables.pm25]
thresholds = [{ name = "high", above = 150 }]
"""


class Town:
    """``table`` is all that its stations will read; those up to ``now`` have been delivered."""

    def __init__(self, folder, days=20, more=""):
        self.config, self.drop, self.workdir = (folder / n for n in ("n.toml", "drop", "town"))
        self.drop.mkdir(parents=True)
        self.config.write_text(CONFIG + more)
        self.table = city(days + 20, stations=3, gaps=0)["pm25"].to_pandas().round(2)
        self.now = self.table.index[0] - HOUR
        self.advance(24 * days)

    @property
    def network(self):
        return load_network(self.config)

    @property
    def workspace(self):
        return Workspace(self.network, self.workdir)

    def advance(self, hours=1):
        start, self.now = self.now + HOUR, self.now + hours * HOUR
        return self.deliver(start, self.now)

    def deliver(self, start, end):
        path = self.drop / f"{end:%Y%m%d%H}.csv"
        self.table[start:end].to_csv(path, date_format="%Y-%m-%dT%H:%MZ")
        return path

    def command(self, name, *options):
        return main([name, str(self.config), *options, *["--direct"] * (name == "run")])

    def run(self, *options):
        assert self.command("run", *options) == 0
        return read_record(self.workdir / "latest")

    def run_on_schedule(self, time=None):
        """At ten past the hour."""
        return read_record(forecast_on_schedule(self.network, self.workdir, time or self.now))

    def forecast(self):
        return xr.load_dataset(self.workdir / "latest/stations.nc")

    def holds(self, end):
        """Whether the archive has each reading up to ``end``."""
        stored = load(self.network, self.workdir, self.table.index[0], end, keep_bad=True)
        return np.array_equal(stored["pm25"], self.table[:end], equal_nan=True)


def forecast_on_schedule(network, workdir, hour):
    workspace = Workspace(network, workdir, unattended=True)
    return run_forecast(workspace, hour + pd.Timedelta(minutes=10), scheduled=True).folder


def band(forecast):
    """The mean width of the 90 % band, as a ratio."""
    quantiles = forecast["pm25_quantiles"]
    return float(np.log(quantiles[-1] / quantiles[0]).mean())
