"""The native files against the cleaned tables, which were derived from them independently."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from fdcore.settings import Network
from fdcore.sources.files.layout.parse import Request
from fdcore.sources.files.matching import as_rows
from fdcore.sources.files.read import read_file
from fdcore.sources.files.source import read
from fdcore.sources.files.standards.erddap import read_erddap
from fdcore.sources.files.standards.ndbc import read_ndbc

CARDIFF = "Cardiff Newport Road"


def native(shared, pattern, preset, zone, variable, **settings):
    source = {"kind": "files", "path": shared / "data" / pattern, **settings}
    network = Network(
        name="n", preset=preset, timezone=zone, sources=[source], variables={variable: {}}
    )
    batches = list(read(network.sources[0], network, {}))
    assert not [batch.refusal for batch in batches if batch.refusal]
    rows = pd.concat(batch.readings for batch in batches if batch.readings is not None)
    return rows[rows["flag"] < 4].astype({"station": str}).set_index(["time", "station"])["value"]


def cleaned(shared, name):
    table = pd.read_csv(shared / "data" / "tables" / f"{name}.csv.gz", index_col="time")
    table.index = pd.to_datetime(table.index).tz_localize(None).as_unit("ms")
    return table.rename_axis(columns="station").stack().dropna()


def rows_of(shared, name, zone="UTC"):
    return as_rows(read_file(next((shared / "data").glob(name)), Request(zone=zone)).series)


@pytest.mark.parametrize(
    ("name", "pattern", "preset", "zone", "variable", "extra"),
    [
        ("beijing", "beijing/PRSA_*.csv", "air-quality", "Asia/Shanghai", "pm25", 0),
        ("bogota", "bogota/trimmed*/*.xlsx", "air-quality", "America/Bogota", "pm25", 0),
        # The table leaves out the hours at the two changes of the clocks, at 24 stations.
        ("madrid", "madrid/*_mo20.csv", "air-quality", "Europe/Madrid", "no2", 48),
        ("water", "water/bwdf/InflowData.xlsx", "water-flow", "Europe/Rome", "flow", 0),
    ],
)
def test_native_files_give_the_cleaned_table(shared, name, pattern, preset, zone, variable, extra):
    ours, theirs = native(shared, pattern, preset, zone, variable), cleaned(shared, name)
    assert 0 <= len(ours) - len(theirs) <= extra
    np.testing.assert_allclose(ours.reindex(theirs.index), theirs, atol=1e-3)


def test_inmet_gives_the_cleaned_table_in_watts(shared):
    ours = native(shared, "solar/inmet/*2023.csv", "solar", "America/Sao_Paulo", "ghi")
    hours = ours.index.get_level_values("time").hour
    ours = ours[(ours < 1400) & (hours > 8) & (hours < 23)]  # the table's own cleaning
    assert len(ours) > 50_000
    np.testing.assert_allclose(ours, cleaned(shared, "solar").reindex(ours.index), atol=0.051)


def test_ndbc_gives_the_cleaned_table_as_means_over_three_hours(shared):
    ours = native(shared, "waves/ndbc-440*/*.txt", "waves", "UTC", "wave_height").reset_index()
    means = ours.groupby([ours["time"].dt.ceil("3h"), "station"])["value"].mean()
    theirs = cleaned(shared, "waves")
    np.testing.assert_allclose(means.reindex(theirs.index), theirs, atol=0.0051)


def test_bogotas_three_sets_agree_where_they_overlap(shared):
    settings = ("air-quality", "America/Bogota", "pm25")
    wide = native(shared, "bogota/wide*/*.csv", *settings)
    portal = native(shared, "bogota/native_2022/*.xlsx", *settings)
    assert set(portal.index.unique("station")) == {
        "Centro de Alto Rendimiento",
        "Ciudad Bolivar",
        "Usaquen",
    }
    for theirs, station in ((portal, "Usaquen"), (cleaned(shared, "bogota"), "Kennedy")):
        difference = (theirs.xs(station, level=1) - wide.xs(station.lower(), level=1)).dropna()
        assert len(difference) > 4000
        assert (difference.abs() < 0.11).mean() > 0.98


@pytest.mark.parametrize(
    ("name", "station", "variable", "count", "time", "value"),
    [
        ("uk*/*2019.csv", CARDIFF, "Nitric oxide", 8654, "2020-01-01", 19.48621),
        ("uk*/*2024.csv", CARDIFF, "Nitric oxide", 8717, "2024-01-01 15:00", 17.88966),
        ("solar/toa5/*", "CR1000_kpc_u", "Temperature_Avg", 1151, "2019-05-26 11:00", -2.071),
        ("formats/IWB*", "M2", "WaveHeight", 8479, "2024-01-01", 2.695),
        ("formats/cwwcNDBCMet_e13b_a87a_95c5.csv", "44034", "wvht", 9213, "2021-11-01 01:04", 2.9),
        ("water/battledim/2019_SCADA_Flows.csv", "p235", "Flows", None, "2019-01-01", 90.89),
        ("poblenou/poblenou.csv", "poblenou", "value", 115 * 24, "2005-02-23 08:00", 99),
        ("aqi36/pm25_ground.txt", "001002", "pm25", None, "2014-05-01 00:00", 89),
        ("mumbai/15Min*", "site_5112", "SO2 (µg/m³)", None, "2024-01-01 00:15", 34.4),
        ("waves/ndbc-46035/46035h1998.txt", "46035", "WVHT", None, "1998-01-01 01:00", 2.76),
        ("waves/ndbc-46035/46035h1999.txt", "46035", "WVHT", None, "1999-01-01 01:00", 1.98),
        ("waves/ndbc-46035/46035h2000.txt", "46035", "WVHT", None, "2000-01-01 01:00", 2.27),
        ("waves/ndbc-46035/46035h2005.txt", "46035", "WVHT", None, "2005-01-01 01:00", 4.76),
        ("waves/ndbc-46035/46035h2008.txt", "46035", "WVHT", None, "2008-01-01 01:00", 2.05),
        ("waves/ndbc-realtime2/44013.txt", "44013", "WVHT", None, "2022-06-05 12:50", 0.5),
        ("*/*tidegauge.nc", "FI35199810007_00001_D09", "ASLVZZ01", 8651, "1998-07-21 09:40", 0.618),
    ],
)  # fmt: skip
def test_a_reading_seen_in_the_file_comes_out(shared, name, station, variable, count, time, value):
    rows = rows_of(shared, name, "Europe/London").query(
        "station == @station and variable == @variable"
    )
    assert rows.set_index("time")["value"][pd.Timestamp(time)] == value
    assert count in (None, len(rows))


def test_ndbc_codes_are_those_of_each_column(shared):
    data = (shared / "data/responses/ndbc/historical_real_99_and_999.txt").read_bytes()
    values = {series.variable: series.value for series in read_ndbc(data, "reply", "TPLM2").series}
    assert 99 in values["WDIR"] and 999 in values["PRES"]
    assert not len(values["WVHT"])


def test_a_services_reply_loses_only_the_line_that_it_stops_in(shared):
    for reader, name in (
        (read_ndbc, "ndbc/realtime2_TPLM2.txt"),
        (read_erddap, "erddap/tabledap.csv"),
    ):
        lines = (shared / "data" / "responses" / name).read_bytes().splitlines(keepends=True)
        cut, whole = (reader(b"".join(lines[:5]) + end, "reply") for end in (lines[5][:-2], b""))
        pd.testing.assert_frame_equal(as_rows(cut.series), as_rows(whole.series))
        assert len(cut.warnings) == 1 and len(as_rows(cut.series))
        assert not reader(b"".join(lines[:2]), "reply").series


def test_the_ragged_and_the_incomplete_form_hold_the_same(shared):
    ragged, incomplete = (
        rows_of(shared, f"formats/ndbc_{name}.nc")
        for name in ("contiguous_ragged_ncCF1a", "incomplete_multidim_ncCFMA1a")
    )
    pd.testing.assert_frame_equal(ragged, incomplete)
    assert ragged["station"].nunique() == 7


def test_netcdf_agrees_with_xarray(shared):
    (path,) = shared.glob("data/formats/imos*.nc")
    rows = rows_of(shared, "formats/imos*.nc").query("variable == 'TEMP'")
    with xr.open_dataset(path) as file:
        theirs = (
            file[["TEMP", "instrument_index"]]
            .to_dataframe()
            .sort_values(["instrument_index", "TIME"])
        )
    np.testing.assert_allclose(rows["value"], theirs["TEMP"], rtol=1e-6)
    assert list(rows["time"]) == list(theirs["TIME"].dt.round("s"))
    assert list(rows["station"].cat.codes) == list(theirs["instrument_index"])
    rows = rows_of(shared, "formats/orthogonal_example_huc_eta.nc")
    with xr.open_dataset(shared / "data/formats/orthogonal_example_huc_eta.nc") as file:
        assert list(rows["value"]) == list(file["et"].to_numpy().ravel())
