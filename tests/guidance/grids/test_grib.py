import bz2
import sys

import numpy as np
import pytest
from pyproj import Proj

from fdcore.errors import InputError
from fdcore.guidance.grids import Garbled, assemble, is_gridded, read_runs
from tests.guidance.grids.files import (
    HOUR,
    PLACES,
    RUN,
    box,
    expected,
    frame,
    loaded,
    message,
    smooth,
    written,
)

LAMBERT = {
    "gridType": "lambert",
    "Ni": 50,
    "Nj": 50,
    "latitudeOfFirstGridPointInDegrees": 40,
    "longitudeOfFirstGridPointInDegrees": 354,
    "LoVInDegrees": 335,
    "LaDInDegrees": 45,
    "Latin1InDegrees": 45,
    "Latin2InDegrees": 45,
    "DxInMetres": 20000,
    "DyInMetres": 20000,
    "jScansPositively": 1,
}
POLAR = {k: v for k, v in LAMBERT.items() if k[:3] not in ("gri", "LoV", "Lat", "LaD")}
POLE = {"latitudeOfSouthernPoleInDegrees": -40, "longitudeOfSouthernPoleInDegrees": 10}
WORLD = {"Greenwich": (51.5, -0.1), "Taveuni": (-16.8, 179.9), "Wallis": (-13.3, -179.9)}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.grib2"


@pytest.mark.parametrize(
    ("sample", "grid", "places"),
    [
        ("regular_ll_sfc_grib2", box(), PLACES),
        ("regular_ll_sfc_grib1", box(west=-6), PLACES),
        ("regular_ll_sfc_grib2", box(-90, 90, 0, 358, 2), WORLD),
        ("regular_ll_sfc_grib2", box(-90, 90, 180, 178, 2), WORLD),
        ("regular_gg_sfc_grib2", {}, WORLD),
        ("reduced_gg_pl_32_grib2", {}, WORLD | PLACES),
        ("reduced_gg_pl_32_grib1", {}, WORLD),
        ("rotated_ll_sfc_grib2", box(-12, 0, 345, 5) | POLE, PLACES),
        ("GRIB2", LAMBERT, PLACES),
        ("polar_stereographic_sfc_grib2", POLAR | {"DxInMetres": 3e4}, PLACES),
    ],
)
def test_a_smooth_field_is_recovered_on_every_grid(path, sample, grid, places):
    runs = loaded(written(path, message(smooth, sample, grid)), places=places)
    [values] = runs.values()
    assert runs["run"].values == [RUN]
    np.testing.assert_allclose(values[0, 0], expected(places), atol=0.005)


@pytest.mark.parametrize("mode", range(0, 256, 16))
def test_every_scanning_mode_gives_the_same(path, mode):
    westward, northward, by_column, alternating = (bool(mode & bit) for bit in (128, 64, 32, 16))
    lat, lon = np.arange(38, 49)[:: 1 if northward else -1], np.arange(-6, 7)[:: 1 - 2 * westward]
    lines = smooth(lat[:, None], lon).T if by_column else smooth(lat[:, None], lon)
    if alternating:
        lines[1::2] = lines[1::2, ::-1]
    grid = box() | {"scanningMode": mode}
    for end, n in (("First", 0), ("Last", -1)):
        grid[f"latitudeOf{end}GridPointInDegrees"] = float(lat[n])
        grid[f"longitudeOf{end}GridPointInDegrees"] = float(lon[n] % 360)
    runs = loaded(written(path, message(lines.ravel(), grid=grid)))
    np.testing.assert_allclose(runs["t"][0, 0], expected(), atol=0.001)


def test_beside_a_mask_the_nearest_valid_cell_speaks(path):
    sea = message(lambda lat, lon: np.where((lon + 180) % 360 > 181.5, smooth(lat, lon), np.nan))
    runs = loaded(written(path, sea), places={"coast": (41.2, 0.7), "inland": (41.2, -4)})
    np.testing.assert_allclose(runs["t"][0, 0], [smooth(41, 2), np.nan], atol=0.001)
    assert "inland" in runs.notes[0] and "coast" not in runs.notes[0]


def test_directions_are_joined_as_vectors_and_categories_not_at_all(path):
    directions = message(lambda lat, _: np.where(lat > 41.5, 10, 350), shortName="mwd")
    kinds = message(lambda lat, _: np.where(lat > 41.5, 5, 1), shortName="ptype")
    runs = loaded(written(path, directions, kinds), places={"S": (41.75, 0.2)})
    assert runs["mwd"].item() == pytest.approx(5, abs=0.1) and runs["mwd"].units == "degree"
    assert runs["ptype"].item() == 5


def test_grid_relative_wind_is_turned_to_true_north_across_files(tmp_path):
    lambert = Proj(proj="lcc", lon_0=-25, lat_1=45, lat_2=45, lat_0=45, R=6367470)

    def north(lat, lon):  # a wind of 5 m/s from the south, along the grid's axes
        step = np.subtract(lambert(lon, lat + 1e-4), lambert(lon, lat))
        return 5 * step / np.hypot(*step)

    keys = {"sample": "GRIB2", "grid": LAMBERT, "uvRelativeToGrid": 1}
    u = written(tmp_path / "u", message(lambda *at: north(*at)[0], shortName="10u", **keys))
    v = written(tmp_path / "v", message(lambda *at: north(*at)[1], shortName="10v", **keys))
    runs = loaded(u, v).isel(run=0, lead=0)
    np.testing.assert_allclose(runs["10wdir"], 180, atol=0.2)
    np.testing.assert_allclose(
        runs[["10si", "10v", "10u"]].to_array().T, [[5, 5, 0]] * 2, atol=0.02
    )
    assert list(loaded(u, v, variables=["10si"])) == ["10si"]


def test_two_fields_in_one_message_are_both_read(path):
    u, v = message(3, shortName="10u"), message(4, shortName="10v")
    at = 16
    while v[at + 4] != 4:
        at += int.from_bytes(v[at : at + 4])
    body = u[16:-4] + v[at:]
    runs = loaded(written(path, u[:8], (16 + len(body)).to_bytes(8), body))
    np.testing.assert_allclose(runs["10si"], 5)


def interval(value, start, end, kind="accum", name="tp", **keys):
    keys = {"productDefinitionTemplateNumber": 8} | keys
    return message(value, shortName=name, stepType=kind, **keys, stepRange=f"{start}-{end}")


def test_buckets_in_a_file_each_become_amounts_and_means_since_the_lead_before(tmp_path):
    rate = np.arange(1.0, 19)  # in each hour
    paths = []
    for end in (1, 3, 6, 9, 12, 18):
        start = (end - 1) // 6 * 6
        rain = interval(rate[start:end].sum(), start, end)
        mean = interval(rate[start:end].mean(), start, end, "avg", "t")
        paths.append(written(tmp_path / f"f{end}", rain, mean))
    for absent, ends in ((None, [1, 3, 6, 9, 12, 18]), (3, [1, 3, 6, 12, 18])):
        runs = loaded(*(p for n, p in enumerate(paths) if n != absent)).isel(run=0, station=0)
        amounts = np.diff(np.append(0, rate.cumsum())[[0, *ends]])
        np.testing.assert_allclose(runs["tp"], amounts, rtol=1e-5)
        np.testing.assert_allclose(runs["avg_t"], amounts / np.diff([0, *ends]), rtol=1e-5)
        np.testing.assert_array_equal(runs["tp_hours"], np.diff([0, *ends]))
    assert (runs["tp"].cell_methods, runs["avg_t"].cell_methods) == ("time: sum", "time: mean")
    # Without the end of a bucket, the next value still speaks only for its own hours.
    runs = loaded(paths[1], paths[3]).isel(run=0, station=0)
    assert runs["tp"].values.tolist() == [6, 24] and runs["tp_hours"].values.tolist() == [3, 3]


def test_of_a_total_and_a_bucket_for_one_lead_the_total_is_kept(path):
    runs = loaded(written(path, interval(2, 0, 3), interval(1, 6, 9), interval(7, 0, 9)))
    assert runs["tp"][0, :, 0].values.tolist() == [2, 5] and not runs.notes


@pytest.mark.parametrize("edition", [1, 2])
def test_energy_since_the_start_becomes_power(path, edition):
    sample = f"regular_ll_sfc_grib{edition}"
    totals = {0: 0, 3: 3 * 3600 * 100, 9: 3600 * (3 * 100 + 6 * 400), 12: 3600 * 2700 - 64}
    fields = (message(j, sample, shortName="ssrd", endStep=end) for end, j in totals.items())
    ssrd = loaded(written(path, *fields))["ssrd"]
    np.testing.assert_allclose(ssrd[0, :, 0], [np.nan, 100, 400, 0], rtol=1e-5)
    assert (ssrd.units, ssrd.cell_methods) == ("W m-2", "time: mean")


def test_members_in_a_file_each_give_a_mean_and_a_spread_but_one_gives_none(tmp_path):
    paths = []
    for number, totals in enumerate([(1, 2), (2, 7), (6, 6)]):
        keys = {"productDefinitionTemplateNumber": 11, "numberOfForecastsInEnsemble": 3}
        fields = (interval(t, 0, 3 * n + 3, number=number, **keys) for n, t in enumerate(totals))
        paths.append(written(tmp_path / f"m{number}", *fields))
    runs = loaded(*paths).isel(run=0, station=0)
    np.testing.assert_allclose(runs["tp"], [3, 2])
    np.testing.assert_allclose(runs["tp_spread"], np.std([[1, 2, 6], [1, 5, 0]], axis=1), rtol=1e-6)
    alone = loaded(paths[0])
    assert alone["tp"].isnull().all() and alone.notes[0].code == "run_lone_member"


def test_an_ensembles_own_mean_and_spread_are_taken_as_they_are(path):
    keys = {"productDefinitionTemplateNumber": 2}
    fields = message(280, **keys, derivedForecast=0), message(2, **keys, derivedForecast=4)
    runs = loaded(written(path, *fields)).isel(station=0)
    assert (runs["t"].item(), runs["t_spread"].item()) == (280, 2)


def test_levels_in_a_file_each_are_told_apart_and_an_unknown_field_has_a_name(tmp_path):
    aloft = [message(p, typeOfLevel="isobaricInhPa", level=p) for p in (850, 500)]
    fields = [*aloft, message(1), message(2, parameterCategory=190, parameterNumber=180)]
    paths = [written(tmp_path / str(n), field) for n, field in enumerate(fields)]
    values = {name: v.values.flat[0] for name, v in loaded(*paths).items()}
    assert values == {"t": 1, "t_850hPa": 850, "t_500hPa": 500, "param0_190_180": 2}
    assert list(loaded(*paths, variables=["t_500hPa"])) == ["t_500hPa"]
    [file] = read_runs(paths[0], frame(), ["swh"])
    assert file.offered == ["t"] and not file.runs.data_vars


def test_steps_may_be_minutes_and_a_repeated_field_is_named(path):
    fields = [message(n, stepUnits="m", forecastTime=m) for n, m in enumerate((15, 30, 30))]
    runs = loaded(written(path, *fields))
    np.testing.assert_array_equal(runs["lead"], [HOUR / 4, HOUR / 2])
    assert runs["t"][0, :, 0].values.tolist() == [0, 1]
    assert [note.code for note in runs.notes] == ["run_field_repeated"]


@pytest.mark.parametrize(
    "sample,grid", [("GRIB2", box()), ("GRIB2", LAMBERT), ("reduced_gg_pl_32_grib2", {})]
)
def test_a_map_holds_the_field_around_the_network(path, sample, grid):
    [file] = read_runs(written(path, message(smooth, sample, grid)), frame(), maps=["t"])
    field = assemble(file.maps)["t"][0, 0]
    assert field["y"][0] < 41 and field["y"][-1] > 45 and field["x"][0] < -3 and field["x"][-1] > 4
    inner = field.sel(y=slice(41, 45), x=slice(-3, 3.5))
    np.testing.assert_allclose(
        inner, smooth(inner["y"].values[:, None], inner["x"].values), atol=0.01
    )


def test_a_message_cut_or_spoilt_anywhere_is_garbled(path):
    one = message()
    whole = one * 3
    headless = one + b"XXXX" + whole[len(one) + 4 :]
    cuts = (0, 3, 40, len(one) + 2, len(one) + 9, len(whole) - 1)
    for data in (*(whole[:n] for n in cuts), headless, one + bytes(9000), bz2.compress(one)[:-9]):
        assert is_gridded(written(path, data))
        with pytest.raises(Garbled, match=path.name):
            loaded(path)


def test_eccodes_adds_no_line_of_its_own_to_the_warning(path, capfd):
    with pytest.raises(Garbled):
        loaded(written(path, (message() * 2)[:-30]))
    assert capfd.readouterr().err == ""


def test_padding_a_bulletins_header_and_compression_are_no_damage(tmp_path):
    for data in (b"YTUZ98 KWBN 010600\r\r\n" + message() + bytes(100), bz2.compress(message())):
        runs = loaded(written(tmp_path / "run", data))
        np.testing.assert_allclose(runs["t"][0, 0], expected(), atol=0.001)
    assert not is_gridded(written(tmp_path / "runs.csv", b"station,GRIB name\n"))


def test_what_can_never_be_right_is_refused_with_the_cure(path, monkeypatch):
    written(path, message())
    with pytest.raises(InputError, match=r"far \(48.6, 0\) is outside the grid.*station list"):
        loaded(path, places=PLACES | {"edge": (48.4, 0), "far": (48.6, 0)})
    with pytest.raises(InputError, match="no place is known for lost;"):
        loaded(path, places=PLACES | {"lost": (np.nan, np.nan)})
    with pytest.raises(InputError, match="no reference time"):
        loaded(written(path, message(dataDate=10101)))
    monkeypatch.setitem(sys.modules, "eccodes", None)
    with pytest.raises(InputError, match=r'pip install "fdcast\[grib\]"'):
        loaded(path)
