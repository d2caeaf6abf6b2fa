"""Networks that break tools like this one, each run through the commands."""

import json

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import rasterio
import xarray as xr
from pyproj import Transformer

from fdcore.sources.batch import SUSPECT
from tests.readings.archive.site import Site, rows
from tests.synthetic import city

START = pd.Timestamp("2024-03-01 01:00")
STATIONS = '[stations]\npath = "stations.csv"\n'


def _air(days=10, stations=3):
    return city(days=days, stations=stations, gaps=0)["pm25"].to_numpy().round(1)


def _site(folder, values, places=None, names=None, variable="pm25", more="", **settings):
    site = Site(
        folder, (STATIONS if places is not None else "") + more, **{"horizon": "6h"} | settings
    )
    names = names or [f"S{number}" for number in range(len(places or values.T))]
    tables = (rows(n, START, v, variable=variable) for n, v in zip(names, values.T, strict=False))
    site.write("readings", *tables)
    if places is not None:
        table = pd.DataFrame(places, columns=["lat", "lon"]).assign(station=names)
        table.to_csv(folder / "stations.csv", index=False)
    return site


def _run(site, *options):
    site.command("run", "--direct", *options)
    return xr.load_dataset(site.workdir / "latest/stations.nc")


def _with_the_presets_models(site):
    lines = site.config.read_text().splitlines()
    site.config.write_text("\n".join(line for line in lines if not line.startswith("models")))
    return site


def _record(site):
    return json.loads((site.workdir / "latest/run.json").read_text())


def _grid_at(site, lat, lon):
    with rasterio.open(f"NETCDF:{site.workdir / 'latest/grid.nc'}:pm25") as grid:
        place = Transformer.from_crs(4326, grid.crs, always_xy=True).transform(lon, lat)
        return grid.read(1)[grid.index(*place)]


def _scattered(count):
    return (
        np.random.default_rng(0).uniform(-0.1, 0.1, (count, 2)) + np.array([40.4, -3.7])
    ).tolist()


def test_stations_with_one_reading_or_none_are_forecast_and_the_record_says_from_what(tmp_path):
    values = _air(stations=10)
    values[np.arange(len(values)) != 200, 9] = np.nan
    site = _site(tmp_path, values, _scattered(11))
    forecast = _run(site)
    assert forecast.sizes["station"] == 11 and np.isfinite(forecast["pm25_quantiles"]).all()
    notes = " ".join(_record(site)["warnings"])
    assert "S9" in notes and "S10" not in notes  # which never measured it
    assert _record(site)["variables"]["pm25"]["stations"]["S10"]["basis"] == "neighbours"


def test_missing_newest_readings_widen_the_bands_but_do_not_move_the_start(tmp_path):
    values, widths = _air(days=30), {}
    issued = START + pd.Timedelta(hours=len(values) - 1)
    for silent in (0, 1, 3):
        values[-8:, :silent] = np.nan
        forecast = _run(_site(tmp_path / str(silent), values), "--at", f"{issued:%Y-%m-%dT%H:%MZ}")
        assert forecast["time"][0] == issued + pd.Timedelta(hours=1)
        low, high = forecast["pm25_quantiles"][[0, -1], 0, 0].values
        widths[silent] = high / low
    assert widths[0] < min(widths[1], widths[3])


def test_two_missing_days_do_not_shift_the_daily_cycle(tmp_path):
    hours = np.arange(1, 24 * 21 + 1)
    noise = np.random.default_rng(0).normal(0, 0.3, len(hours))
    table = rows("A", START, 30 + 20 * np.cos((hours - 15) * np.pi / 12) + noise)
    site = _with_the_presets_models(Site(tmp_path, horizon="24h"))
    site.write("readings", table.drop(range(400, 453)))
    forecast = _run(site)
    assert forecast["pm25"][0].idxmax("time").dt.hour in (14, 15, 16)


@pytest.mark.parametrize("pattern", [[5.0], [5.0, np.nan]])
def test_a_constant_series_is_flagged_and_forecast(tmp_path, pattern):
    site = _with_the_presets_models(_site(tmp_path, np.resize(pattern, (48, 1))))
    forecast = _run(site)
    assert np.isfinite(forecast["pm25_quantiles"]).all()
    np.testing.assert_allclose(forecast["pm25"], 5, rtol=0.05)
    assert site.export()["flag"].iloc[-1] == SUSPECT


def test_zeros_with_one_spike_give_no_quantile_below_zero(tmp_path):
    rain = np.where(np.arange(24 * 21) == 400, 30.0, 0)[:, None]
    site = _site(
        tmp_path, rain, variable="rain", more="[variables.rain]\nmin = 0", preset="generic"
    )
    assert (_run(_with_the_presets_models(site))["rain_quantiles"] >= 0).all()
    assert set(site.export()["flag"]) == {1}


@pytest.mark.parametrize("places", [[(0.0, 1.0)], None], ids=["placed", "unplaced"])
def test_sunshine_is_exactly_zero_in_the_dark(tmp_path, places):
    hours = np.arange(1, 24 * 21 + 1)
    clouds = np.random.default_rng(0).uniform(400, 950, len(hours))
    sun = (np.maximum(np.sin((hours - 6.5) * np.pi / 12), 0) * clouds).round()[:, None]
    site = _site(tmp_path, sun, places, variable="ghi", preset="solar", horizon="24h")
    quantiles = _run(site)["ghi_quantiles"]
    hour = quantiles["time"].dt.hour
    assert (quantiles >= 0).all() and (quantiles.sel(time=(hour < 5) | (hour > 20)) == 0).all()
    assert (quantiles.sel(time=hour == 12) > 100).all()


def test_two_stations_at_one_place_give_a_grid_between_them_there(tmp_path):
    values = np.array([10, 14, 20, 25]) + np.random.default_rng(0).normal(0, 0.1, (240, 4))
    site = _site(tmp_path, values, [(40.4, -3.7), (40.4, -3.7), (40.5, -3.6), (40.3, -3.55)])
    _run(site)
    assert _grid_at(site, 40.4, -3.7) == pytest.approx(12, abs=1.5)


@pytest.mark.parametrize(
    ("places", "mapped"),
    [
        ([(40.4, -3.7)], False),
        ([(40.4, -3.7), (40.5, -3.6)], False),
        ([(40.4, -3.7), (40.5, -3.7), (40.6, -3.7)], False),
        ([(-16.8, 179.9), (-16.9, -179.9), (-16.7, -179.95)], True),
    ],
)
def test_odd_layouts_are_forecast_and_mapped_only_where_that_makes_sense(tmp_path, places, mapped):
    site = _site(tmp_path, _air(stations=len(places)), places)
    forecast, path = _run(site), site.workdir / "latest/grid.nc"
    assert np.isfinite(forecast["pm25_quantiles"]).all()
    assert path.exists() == mapped
    if path.exists():
        assert np.ptp(xr.load_dataset(path)["x"].values) < 200_000
        assert _grid_at(site, *places[0]) == pytest.approx(float(forecast["pm25"][0, 0]), rel=0.3)


def test_two_weeks_of_history_are_forecast_and_each_model_left_out_is_named(tmp_path):
    site = _with_the_presets_models(_site(tmp_path, _air(days=14), _scattered(3)))
    forecast, record = _run(site), _record(site)
    assert np.isfinite(forecast["pm25_quantiles"]).all()
    finite = np.isfinite(forecast["pm25_models"]).all(["station", "time"])
    working = set(forecast["model_name"].values[finite.values])
    assert {"persistence", "sarh"} <= working
    for model in set(record["settings"]["models"]) - working:
        assert model in " ".join(record["warnings"])


def test_codes_are_masked_before_units_are_converted(tmp_path):
    site = Site(tmp_path, "[variables.no2]")
    site.write("readings", rows("A", START, [10, -9999, 20], variable="NO2 (ppb)"))
    site.pull()
    assert site.export()["value"].tolist() == pytest.approx([18.8, 37.6], rel=1e-3)


def test_gdal_finds_a_hot_north_west_station_there_while_a_reader_holds_the_old_grid(tmp_path):
    places = [(40.5, -3.8), (40.5, -3.6), (40.3, -3.8), (40.3, -3.6), (40.4, -3.7)]
    site = _site(tmp_path, _air(stations=5) * [8, 1, 1, 1, 1], places)
    _run(site, "--at", "2024-03-09T00:00Z")
    with xr.open_dataset(site.workdir / "latest/grid.nc") as held:
        _run(site)
        assert held["time"][0] == np.datetime64("2024-03-09T01:00") and held["pm25"].max() > 0
    with rasterio.open(f"NETCDF:{site.workdir / 'latest/grid.nc'}:pm25") as grid:
        row, column = np.unravel_index(np.nanargmax(grid.read(1)), grid.shape)
        assert grid.transform.e < 0 and row < grid.height / 2 and column < grid.width / 2


def test_station_names_stay_text_in_the_archive_the_export_and_the_run(tmp_path):
    names = [
        "<script>alert(1)</script>",
        "=1+1",
        "../x",
        "Usaquén",
        'a,"b"',
        "奥体中心",
        "007",
        "NA",
    ]
    site = _site(tmp_path / "site", _air(stations=8), _scattered(8), names)
    assert list(_run(site)["station_id"].values) == names
    latest = site.workdir / "latest"
    assert list(gpd.read_file(latest / "stations.gpkg")["station"].unique()) == names
    page = (latest / "report.html").read_text(encoding="utf-8")
    assert names[0] not in page and "&lt;script&gt;" in page and "奥体中心" in page
    for options in ([], ["--raw"]):
        assert set(site.export(*options)["station"]) == {*names, "'=1+1"} - {"=1+1"}
    assert not [path for path in tmp_path.rglob("*") if path.stem == "x"]
