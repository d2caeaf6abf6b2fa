"""A small network with files of runs, for the tests of the store."""

import itertools
import os

import pandas as pd

from fdcore.guidance.dataset import load_guidance
from fdcore.guidance.ingest import pull_guidance
from fdcore.products.csv import run_tables
from fdcore.settings import load_network

CONFIG = """\
name = "town"
preset = "air-quality"
horizon = "{horizon}"
{top}
[stations]
path = "stations.csv"
[variables.o3]
[[guidance]]
name = "model"
kind = "files"
path = "drop/*"
delay = "{delay}"
{more}
"""
DAY = pd.Timestamp("2024-03-13")
_AT_REST = itertools.count(1_600_000_000)


def at(hours):
    return DAY + pd.Timedelta(hours=hours)


def run_text(hour, value=1, leads=(1, 12, 24), name="o3"):
    rows = (f"Norte,{at(hour)}Z,{at(hour + lead)}Z,{value}\n" for lead in leads)
    return f"station,run,time,{name}\n" + "".join(rows)


class Site:
    def __init__(self, folder, **settings):
        self.folder, self.workdir = folder, folder / "town"
        self.store = self.workdir / "guidance" / "model"
        (folder / "drop").mkdir()
        (folder / "stations.csv").write_text("station,lat,lon\nNorte,4.7,-74.1\nSur,4.5,-74.1\n")
        self.configure(**settings)

    def configure(self, more="", delay="5h", top="", horizon="6h"):
        text = CONFIG.format(more=more, delay=delay, top=top, horizon=horizon)
        (self.folder / "network.toml").write_text(text)
        self.network = load_network(self.folder / "network.toml")

    def drop(self, name, contents):
        path = self.folder / "drop" / name
        path.write_bytes(contents.encode() if isinstance(contents, str) else contents)
        os.utime(path, (next(_AT_REST),) * 2)

    def pull(self, hour=None, unattended=False):
        now = None if hour is None else at(hour)
        (report,), self.warnings = pull_guidance(self.network, self.workdir, unattended, now)
        self.codes = [note.code for note in self.warnings]
        return report

    def load(self, hour=1000, since=-24):
        return load_guidance(self.network, self.workdir, at(since), at(hour))[0]

    def usable(self, hour=1000):
        """By run, both in hours."""
        model, one = self.load(hour), pd.Timedelta(hours=1)
        runs, usable = ((pd.to_datetime(t) - DAY) / one for t in (model.runs["run"], model.usable))
        return dict(zip(runs, usable, strict=True))

    def stored(self):
        """By station, hour of the run, lead and variable."""
        rows, one = pd.concat(run_tables(self.network, self.workdir, "model")), pd.Timedelta("1h")
        return {
            (r.station, (r.run - DAY) / one, (r.time - r.run) / one, r.variable): r.value
            for r in rows.itertuples()
        }
