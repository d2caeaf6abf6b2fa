import json

import xarray as xr

from fdcore.workdir.runs import read_record
from fdflows.cli import main
from tests.flows.towns import write_town
from tests.synthetic import city

MORE = """\
daily = [{ name = "day", statistic = "mean", above = 20 }]

[[windows]]
name = "clean"
lasting = "2h"
when = { pm25 = { below = 200 } }

[outputs]
formats = ["csv", "geojson", "cog", "qgis"]
"""


def test_a_station_an_ocean_away_has_no_forecast_and_costs_no_product(tmp_path):
    readings = city(days=10, stations=3)
    config = write_town(tmp_path, readings.assign(pm25=readings["pm25"] + 50), MORE)
    config.write_text(config.read_text().replace('"6h"', '"48h"'))
    lat, lon = float(readings["lat"][0]), float(readings["lon"][0])
    with (tmp_path / "stations.csv").open("a") as stations:
        stations.write(f"School,{lat + 0.01},{lon}\nFaraway,{lat - 63},{lon}\n")
    assert main(["run", str(config), "--direct"]) == 0
    latest = tmp_path / "town/latest"
    record, forecast = read_record(latest), xr.load_dataset(latest / "stations.nc")
    assert set(record["products"].values()) <= {"written", "skipped"}
    assert record["products"]["grid.nc"] == "written"
    assert "no forecast at Faraway" in json.dumps(record["warnings"])
    assert "could not" not in json.dumps(record["warnings"])
    missing = forecast["pm25_quantiles"].isnull().any(["quantile", "time"])
    assert forecast["station_id"].values[missing].tolist() == ["Faraway"]
    assert "000 km" not in (latest / "report.html").read_text()  # the map's scale
    alerts = (latest / "alerts.json").read_text()
    assert "School" in alerts and "Faraway" not in alerts
