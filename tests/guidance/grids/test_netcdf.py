import numpy as np
import pytest
import xarray as xr
from pyproj import CRS, Transformer

from fdcore.errors import InputError
from fdcore.guidance.grids import Garbled, collector, read_runs
from tests.guidance.grids.files import (
    HOUR,
    PLACES,
    RUN,
    cf_grid,
    expected,
    frame,
    loaded,
    saved,
    smooth,
)

LEADS = np.array([1, 2, 3])
TRUTH = expected() + LEADS[:, None]
PERIOD = {"units": "hours", "standard_name": "forecast_period"}
ROTATED = {"grid_north_pole_latitude": 40.0, "grid_north_pole_longitude": -170.0}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.nc"


def undated():
    return cf_grid().drop_vars("forecast_reference_time")


def by_lead():
    return cf_grid().rename(time="step").assign_coords(step=("step", LEADS, PERIOD))


def as_cfgrib():
    runs = by_lead().rename(forecast_reference_time="time")
    return runs.assign_coords(valid_time=("step", RUN + LEADS * HOUR), number=0, surface=0.0)


def as_cams():
    attrs = {"units": "hours", "long_name": "FORECAST time from 20240301"}
    return undated().assign_coords(time=("time", LEADS + 6, attrs))


LAYOUTS = {
    "scalar reference": cf_grid,
    "falling axes": lambda: cf_grid(range(48, 37, -1), range(6, -7, -1)),
    "0 to 360": lambda: cf_grid(lon=range(360)),
    "cut across 0": lambda: cf_grid(lon=[*range(354, 360), *range(7)]),
    "any order": lambda: cf_grid().expand_dims(height=[2.0]).transpose("lon", ..., "time"),
    "run dimension": lambda: by_lead().expand_dims("forecast_reference_time"),
    "reference by time": lambda: undated().assign_coords(reftime=("time", [RUN] * 3)),
    "period by time": lambda: undated().assign_coords(forecast_period=("time", LEADS, PERIOD)),
    "attribute": lambda: undated().assign_attrs(forecast_reference_time="2024-03-01T07:00+01:00"),
    "cfgrib": as_cfgrib,
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_gives_the_same_run(path, layout):
    runs = loaded(saved(LAYOUTS[layout](), path))
    assert list(runs) == ["t"] and runs["run"].values == [RUN]
    np.testing.assert_array_equal(runs["lead"], LEADS * HOUR)
    np.testing.assert_allclose(runs["t"][0], TRUTH, atol=0.001)


def test_cams_names_its_run_in_words(path):
    runs = loaded(saved(as_cams(), path))
    assert runs["run"].values == [RUN - 6 * HOUR] and runs["lead"].values[0] == 7 * HOUR


def test_a_time_units_epoch_is_no_reference_time(path):
    encoding = {"time": {"units": "hours since 2024-03-01 06:00"}}
    with pytest.raises(InputError, match=r"no reference time.*forecast_reference_time"):
        loaded(saved(undated(), path, encoding=encoding))


def test_a_long_file_comes_in_whole_runs(path, monkeypatch):
    monkeypatch.setattr(collector, "_VALUES_AT_ONCE", 1)
    runs = by_lead().drop_vars("forecast_reference_time")
    runs = (runs + xr.DataArray([0, 10], {"run": [RUN, RUN + 12 * HOUR]})).assign(q=lambda d: -d.t)
    files = list(read_runs(saved(runs, path), frame()))
    assert [(file.runs.sizes["run"], len(file.runs)) for file in files] == [(1, 2), (1, 2)]
    np.testing.assert_allclose(loaded(path)["t"], [TRUTH, TRUTH + 10], atol=0.001)


def projected(kind, falling=False):
    """With a wind of 5 m/s from the south, along the grid's axes."""
    crs = CRS("+proj=lcc +lat_1=45 +lat_0=45 +lon_0=-25 +R=6371229")
    x, y, units = np.arange(1500, 2500, 20.0), np.arange(-400, 700, 20.0), "km"
    if kind == "rotated":
        crs = CRS.from_cf({"grid_mapping_name": "rotated_latitude_longitude", **ROTATED})
        x, y, units = np.arange(-15, 0, 0.2), np.arange(-12, 0, 0.2), "degrees"
    x, scale = x[::-1] if falling else x, 1000 if units == "km" else 1
    to_map = Transformer.from_crs(crs.source_crs, crs, always_xy=True).transform
    lon, lat = to_map(*np.meshgrid(x * scale, y * scale), direction="INVERSE")
    step = np.subtract(to_map(lon, lat + 1e-4), to_map(lon, lat))
    step[0] *= np.cos(np.radians(y))[:, None] if kind == "rotated" else 1
    fields = {"t": smooth(lat, lon), "x_wind": step[0], "y_wind": step[1]}
    fields |= {name: 5 * fields[name] / np.hypot(*step) for name in ("x_wind", "y_wind")}
    runs = xr.Dataset(
        {name: (("y", "x"), f, {"grid_mapping": "crs"}) for name, f in fields.items()}
    )
    runs = runs.expand_dims(time=[RUN + HOUR]).assign_coords(forecast_reference_time=RUN)
    if kind == "2-D":
        return runs.assign_coords(lat=(("y", "x"), lat), lon=(("y", "x"), lon % 360))
    mapping = {name: value for name, value in crs.to_cf().items() if name != "crs_wkt"}
    axes = {"x": ("x", x, {"units": units}), "y": ("y", y, {"units": units})}
    return runs.assign_coords(axes).assign(crs=((), 0, mapping))


@pytest.mark.parametrize(
    "grid", [("mapping", False), ("mapping", True), ("rotated", False), ("2-D", False)]
)
def test_a_projected_field_is_recovered_and_its_wind_turned(path, grid):
    runs = loaded(saved(projected(*grid), path)).isel(run=0, lead=0)
    np.testing.assert_allclose(runs["t"], expected(), atol=0.001)
    np.testing.assert_allclose(runs["wind_speed"], 5, atol=0.01)
    np.testing.assert_allclose(runs["wind_direction"], 180, atol=0.2)
    for place in ((30, 0), (-43, 180)):
        with pytest.raises(InputError, match="outside the grid"):
            loaded(path, places={"far": place})


def test_a_projection_that_is_not_stated_is_refused(path):
    with pytest.raises(InputError, match="add a CF grid_mapping"):
        loaded(saved(projected("mapping").drop_vars("crs"), path))


def test_packed_values_are_unpacked_and_their_fill_is_a_mask(path):
    runs = cf_grid().where(lambda d: d["lon"] > -2.5)
    packing = {"dtype": "int16", "scale_factor": 0.01, "add_offset": 300, "_FillValue": -32767}
    values = loaded(saved(runs, path, encoding={"t": packing}))["t"][0]
    np.testing.assert_allclose(values.T, [smooth(41, -2) + LEADS, TRUTH[:, 1]], atol=0.01)


def test_levels_are_split_and_members_summed_up(path):
    offsets = xr.DataArray([[0, 10], [2, 16]], {"realization": [0, 1], "level": [850, 500]})
    offsets["level"].attrs["units"] = "hPa"
    runs = loaded(saved(cf_grid() + offsets, path))
    np.testing.assert_allclose(runs["t_850hPa"][0], TRUTH + 1, atol=0.001)
    np.testing.assert_allclose(runs["t_500hPa"][0], TRUTH + 13, atol=0.001)
    np.testing.assert_allclose(runs["t_500hPa_spread"], 3, atol=0.001)


def rain(values, starts=None, **attrs):
    runs = cf_grid(leads=(1, 3, 6, 9))
    runs["t"] = (0 * runs["t"] + xr.DataArray(values, dims="time")).assign_attrs(attrs)
    if starts:
        edges = np.column_stack([RUN + np.array(starts) * HOUR, runs["time"]])
        runs["time_bnds"], runs["time"].attrs["bounds"] = (("time", "nv"), edges), "time_bnds"
        runs["time"].encoding["units"] = "hours since 2000-01-01"
    return runs


SUM = {"cell_methods": "time: sum", "units": "kg m-2", "standard_name": "precipitation_amount"}


@pytest.mark.parametrize(
    "runs",
    [
        rain([1, 5, 5, 7], [0, 0, 0, 0], **SUM),
        rain([1, 5, 5, 2], [0, 0, 0, 6], **SUM),
        rain([1, 4, 0, 2], [0, 1, 3, 6], **SUM),
        rain([1, 4, 0, 2], **SUM),
        rain([1, 5, 5, 7], units="mm", long_name="Accumulated precipitation"),
    ],
)
def test_rain_comes_out_by_interval_however_it_was_summed(path, runs):
    values = loaded(saved(runs, path))["t"][0, :, 0]
    np.testing.assert_allclose(values, [1, 4, 0, 2], atol=1e-6)
    assert values["t_hours"].values.tolist() == [1, 2, 3, 3] and values.units == "mm"


def test_a_running_total_that_falls_is_left_out_and_named(path):
    runs = loaded(saved(rain([1, 5, 5, 2], units="mm", long_name="Accumulated rain"), path))
    assert runs["t"].isnull().all() and runs.notes[0].code == "run_total_falls"


@pytest.mark.parametrize("form", ["NETCDF4", "NETCDF3_CLASSIC"])
def test_stations_are_matched_by_id_and_else_by_place(path, form):
    coords = {
        "name": ("site", ["x7", "A", "x9"], {"cf_role": "timeseries_id"}),
        "lat": ("site", [44.86, 0, 10]),
        "lon": ("site", [3.15, 0, 10]),
        "time": RUN + LEADS * HOUR,
        "forecast_reference_time": RUN,
    }
    saved(xr.Dataset({"t": (("site", "time"), np.eye(3))}, coords), path, format=form)
    runs = loaded(path, places=PLACES | {"C": (0, 0)})
    np.testing.assert_array_equal(runs["t"][0].T, [[0, 1, 0], [1, 0, 0], [np.nan] * 3])
    assert [(note.code, note.stations) for note in runs.notes] == [("run_lacks_stations", ("C",))]
    with pytest.raises(InputError, match=r"none of the stations Z.*it has x7, A, x9"):
        loaded(path, places={"Z": (5, 5)})


def test_a_file_of_one_place_needs_no_dimension_for_it(path):
    runs = loaded(saved(cf_grid().sel(lat=41, lon=-3), path), places={"S": (41.01, -3)})
    np.testing.assert_allclose(runs["t"][0, :, 0], smooth(41, -3) + LEADS)


@pytest.mark.parametrize("unlimited", [[], ["time"]])
@pytest.mark.parametrize("form", ["NETCDF3_CLASSIC", "NETCDF3_64BIT", "NETCDF4"])
def test_a_file_cut_short_is_garbled_and_never_zeros(path, form, unlimited):
    data = saved(cf_grid(), path, format=form, unlimited_dims=unlimited).read_bytes()
    np.testing.assert_allclose(loaded(path)["t"][0], TRUTH, atol=0.001)
    for size in (6, 100, len(data) // 2, len(data) - 1):
        path.write_bytes(data[:size])
        with pytest.raises(Garbled):
            loaded(path)
