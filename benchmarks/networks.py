"""The six benchmark networks: their readings, settings and origins."""

import os
from dataclasses import dataclass
from pathlib import Path

import pandas as pd
import xarray as xr

from fdcore.settings import Network
from fdcore.target import Target

DATA = Path(os.environ.get("FDCAST_TEST_DATA", Path(__file__).parents[2] / "shared")) / "data"


@dataclass(frozen=True)
class Benchmark:
    name: str
    variable: str
    preset: str
    timezone: str
    country: str | None
    start: str
    end: str
    every: str
    tuning_start: str  # defaults are chosen on origins from here to `start`, never after

    def settings(self) -> dict:
        return {
            "name": self.name,
            "preset": self.preset,
            "timezone": self.timezone,
            "country": self.country,
            "variables": {self.variable: {}},
        }

    def target(self) -> Target:
        return Network.model_validate(self.settings()).target(self.variable)

    def origins(self, tuning: bool = False) -> pd.DatetimeIndex:
        if tuning:
            last = pd.Timestamp(self.start) - pd.Timedelta(days=2)
            return pd.date_range(self.tuning_start, last, freq=self.every)
        return pd.date_range(self.start, self.end, freq=self.every)

    def readings(self) -> xr.Dataset:
        table = pd.read_csv(DATA / "tables" / f"{self.name}.csv.gz", index_col="time")
        times = pd.to_datetime(table.index).tz_localize(None).as_unit("ns")
        readings = xr.Dataset(
            {self.variable: (("time", "station"), table.to_numpy())},
            coords={"time": times.to_numpy(), "station": table.columns.to_numpy(dtype=str)},
        )
        path = DATA / "tables" / f"{self.name}-stations.csv"
        if not path.exists():
            return readings
        places = pd.read_csv(path, dtype={"station": str}).set_index("station").loc[table.columns]
        return readings.assign_coords({k: ("station", places[k].to_numpy()) for k in places})


# fmt: off
BENCHMARKS = {b.name: b for b in [
    Benchmark("beijing", "pm25", "air-quality", "Asia/Shanghai", "CN",
              "2016-03-01", "2017-02-27", "47h", "2015-03-01"),
    Benchmark("bogota", "pm25", "air-quality", "America/Bogota", "CO",
              "2023-08-15", "2023-11-14", "13h", "2023-05-15"),
    Benchmark("madrid", "no2", "air-quality", "Europe/Madrid", "ES",
              "2020-09-01", "2020-12-30", "17h", "2020-06-15"),
    Benchmark("waves", "wave_height", "waves", "UTC", None,
              "2018-01-01", "2018-12-28", "21h", "2017-01-01"),
    Benchmark("solar", "ghi", "solar", "America/Sao_Paulo", "BR",
              "2024-01-01", "2024-12-29", "47h", "2023-04-01"),
    Benchmark("water", "flow", "water-flow", "Europe/Rome", "IT",
              "2022-07-01", "2023-03-29", "37h", "2022-01-01"),
]}
# fmt: on
