"""The tasks with archived model runs: their readings, guidance, settings and origins."""

from dataclasses import dataclass

import pandas as pd
import xarray as xr

from fdcore.guidance.runs import Guidance

from .networks import DATA, Benchmark


@dataclass(frozen=True)
class GuidedTask(Benchmark):
    folder: str
    horizon: str
    delay: str
    own_name: str  # the model's name for the variable

    def settings(self) -> dict:
        return super().settings() | {"horizon": self.horizon}

    def readings(self) -> xr.Dataset:
        table = self._table("readings", "time").set_index(["time", "station"])
        readings = table[[self.variable]].to_xarray().resample(time="1h").asfreq()
        readings["station"] = readings["station"].astype(str)
        path = DATA / "guidance" / self.folder / "stations.csv"
        if not path.exists():
            return readings
        places = pd.read_csv(path, index_col="station").loc[readings["station"].values]
        return readings.assign_coords({k: ("station", places[k].to_numpy()) for k in places})

    def guidance(self) -> Guidance:
        table = self._table("runs", "run", "time")
        table["lead"] = table.pop("time") - table["run"]
        runs = table.set_index(["run", "lead", "station"]).astype("float32").to_xarray()
        return Guidance(runs, self.delay, {self.variable: self.own_name}, "raw model")

    def _table(self, name: str, *times: str) -> pd.DataFrame:
        table = pd.read_csv(DATA / "guidance" / self.folder / f"{name}.csv.gz")
        for column in times:
            table[column] = pd.to_datetime(table[column].str[:-1]).dt.as_unit("ns")
        return table


def _china(variable: str) -> GuidedTask:
    period = ("2021-02-28T23", "2021-07-09T23", "24h", "2020-12-10T23")
    settings = ("air-quality", "Asia/Shanghai", None, *period, "china", "64h", "7h", variable)
    return GuidedTask(f"china-{variable}", variable, *settings)


# fmt: off
TASKS = {task.name: task for task in [
    _china("o3"),
    _china("pm25"),
    GuidedTask("sun", "ghi", "solar", "America/Chicago", None,
               "2019-12-31T21", "2020-12-28T21", "24h", "2018-12-31T21",
               "sun", "33h", "8h", "ssrd"),
    GuidedTask("river", "flow", "generic", "America/Los_Angeles", None,
               "2022-04-21", "2023-04-19", "23h", "2021-12-01", "river", "16h", "2h", "flow"),
]}
# fmt: on
TUNING_TASKS = TASKS | {task.name: task for task in map(_china, ("no2", "pm10"))}
