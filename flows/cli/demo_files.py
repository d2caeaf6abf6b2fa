"""The files of the simulated network, as a user's own would be laid out."""

import os
from pathlib import Path

from fdcore.disk import replacing
from fdcore.errors import InputError
from fdcore.simulate import DELAY, TIMEZONE, simulate_city

_NAME, _STAMP = "demo", "%Y-%m-%dT%H:%M:%SZ"
_FIRST_LINE = "# A simulated city, made by `fdcast demo`. Its readings are not measurements."
_CONFIG = f"""\
{_FIRST_LINE}
# Change anything here, then: fdcast run network.toml
name = "{_NAME}"
simulated = true             # labels every output; leave it out for real readings
preset = "air-quality"       # air-quality | waves | solar | water-flow | generic
timezone = "{TIMEZONE}"
step = "1h"
horizon = "24h"

[stations]
path = "stations.csv"        # the school has no readings, and is forecast from the others

[[sources]]
kind = "files"
path = "simulated-readings.csv"
layout = "long"
time = "time"
station = "station"

[[guidance]]                 # the daily runs of a weather model, simulated too
name = "simulated-model"
kind = "files"
path = "simulated-runs.csv"
delay = "{DELAY}"                 # how long after its reference time a run arrives
forecasts = {{ pm25 = "pm25" }}

[variables.pm25]
units = "ug m-3"
thresholds = [{{ name = "high", above = 35 }}]

[grid]
resolution = "250m"
boundary = "districts.geojson"
"""


def write_demo(folder: Path) -> Path:
    """Write those of the files that are missing, and return the config. None is overwritten."""
    city = simulate_city()
    table = city.readings["pm25"].to_dataframe().reset_index()
    labels = {name: f"{name} ({v.attrs['units']})" for name, v in city.runs.data_vars.items()}
    runs = city.runs.to_dataframe().rename(columns=labels).reset_index()
    runs.insert(1, "time", runs["run"] + runs.pop("lead"))
    files = {
        "network.toml": _CONFIG,  # first, since it marks the folder as the demo's
        "stations.csv": table[["station", "lat", "lon"]].drop_duplicates().to_csv(index=False),
        "simulated-readings.csv": table[["time", "station", "pm25"]]
        .dropna()
        .to_csv(index=False, date_format=_STAMP),
        "simulated-runs.csv": runs.to_csv(index=False, date_format=_STAMP),
        "districts.geojson": city.boundary.to_json(drop_id=True),
    }
    config = folder / "network.toml"
    if not (config.is_file() and _FIRST_LINE.encode() in config.read_bytes()):
        _refuse_foreign_files(folder, [*files, _NAME])
    for name, text in files.items():
        if not (folder / name).exists():
            with replacing(folder / name) as temporary:
                temporary.write_text(text, encoding="utf-8", newline="")
    return config


def _refuse_foreign_files(folder: Path, names: list[str]) -> None:
    files = [path for path in (folder, *folder.parents) if path.is_file()]
    if taken := files or [folder / name for name in names if os.path.lexists(folder / name)]:
        raise InputError(
            f"{taken[0]} exists and is not the demo's, so it is left alone; "
            "name a new folder: fdcast demo DIR"
        )
