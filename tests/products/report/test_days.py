import dataclasses
import re

import numpy as np
import pytest
import xarray as xr

from fdcore.outlook.bulletin import window_sentences
from fdcore.products.netcdf.forecast import write_stations
from fdcore.products.report.sections.days import bulletin
from tests.products.days import daily_run, untrusted
from tests.products.report.pages import report_of
from tests.products.runs import network, run_of

pytestmark = pytest.mark.usefixtures("no_charts")


@pytest.fixture
def no_charts(monkeypatch):
    monkeypatch.setattr("fdcore.products.report.sections.fan.Fans.charts", lambda *_: [])
    for name in ("atlas", "dynamics", "health"):
        monkeypatch.setattr(f"fdcore.products.report.pages.forecast.{name}", lambda *_: None)


def cells_of(run):
    shown = bulletin(run, run.network.formatter())
    return {row.name: row.cells for row in [*shown.places, *shown.limits]}


def test_the_report_opens_with_the_districts_and_says_how_to_get_the_third_day(days, tmp_path):
    page = report_of(days, tmp_path)
    assert page.warnings == days.warnings
    heading = "District Today Sat 30 Mar Tomorrow Sun 31 Mar The day after Mon 1 Apr"
    assert (
        page.text.index(heading)
        < page.text.index("Beyond the horizon")
        < page.text.index("The next 6")
    )
    assert 'for all three days, set horizon = "3d"' in page.text
    assert "PM2.5, highest 8h mean above 900 µg/m³" in page.text
    assert "Same as yesterday" in page.text and page.image("(law)")
    assert page.all("div").count({"class": "headline window found"}) == 1


def test_a_cell_has_the_category_its_pollutant_and_each_warned_limit(days):
    cells = cells_of(days)
    grade, warning = cells["Norte"][1]
    category = days.daily_indices[0].districts["category"].sel(district="Norte")[1]
    assert grade.text.startswith(days.daily_indices[0].table.categories[int(category) - 1].name)
    assert (grade.detail, warning.detail) == ("PM2.5", "PM2.5, daily mean > 25")
    assert warning.style == "warned" and [line.text for line in cells["Lejos"][0]] == ["Not known"]
    assert list(cells)[3] == "Lejos"


def test_without_districts_or_an_index_the_stations_show_their_statistic():
    run = daily_run(indices=())
    amount, chance = cells_of(run)["007"][1]
    median = float(run.daily["pm25"]["median"].sel(statistic="law", station="007")[1])
    assert amount.text == f"{median:.3g} µg/m³" and amount.detail.endswith("PM2.5, daily mean")
    assert (chance.detail, chance.style) == ("chance of > 25", "")


def test_without_trust_the_table_keeps_its_warnings_and_nothing_is_all_clear(tmp_path):
    for run in (untrusted(daily_run(indices=())), untrusted(daily_run())):
        cells = cells_of(run)
        assert {line.text for cell in cells["007"] for line in cell} == {"Not known"}
        assert cells["=1+1"][0][-1].style == "warned"
    page = report_of(run, tmp_path)
    assert "No warning" not in page.text and "of readings fell inside" not in page.text
    assert "cannot be trusted" in page.text and "We cannot tell when the next 6 hours" in page.text
    assert "window found" not in page.html


def test_a_limit_on_single_steps_that_is_crossed_now_comes_before_the_days(days, tmp_path):
    variables = {"pm25": {"thresholds": [{"name": "alert", "above": 50}]}}
    settings = network(horizon="24h", variables=variables, grid={"resolution": "5km"})
    text = report_of(run_of(days.readings, settings), tmp_path).text
    assert text.index("is already above 50") < text.index("Day by day")


def test_the_table_in_spanish_has_no_english(days, tmp_path):
    text = report_of(days, tmp_path, "es").text
    assert "Distrito Hoy sáb 30 mar Mañana dom 31 mar" in text
    assert not re.search(r"\b(the|of|and|at|mean|daily|chance|Sun)\b", text)


def test_a_window_is_announced_from_its_first_likely_start_or_said_to_be_unlikely(days):
    windows = days.windows.copy(deep=True)
    chance = windows["chance"]
    chance.values[:] = np.where(chance.isnull(), np.nan, 0.1)
    chance.values[0, 5:9, 2] = [0.4, 0.6, 0.7, 0.9]
    chance.values[0, 20, 0] = 1
    chance.values[1, 3, 2] = 0.3
    found, none = window_sentences(
        dataclasses.replace(days, windows=windows), days.network.formatter()
    )
    assert found == (
        "The next 6 hours with PM2.5 under 15 µg/m³ most likely begin Sat 30 Mar 14:00 at station "
        "007: chance 60 %. From Sat 30 Mar 16:00, the chance there is 90 %."
    )
    assert none == (
        "No window of 12 hours with PM2.5 under 0.01 µg/m³ is likely to begin by Sun 31 Mar 13:00. "
        "The best chance is 30 %, at station 007 from Sat 30 Mar 11:00."
    )


def test_the_index_of_a_day_is_not_called_a_nowcast():
    run = daily_run(indices=("us_nowcast",))
    assert bulletin(run, run.network.formatter()).index == "US Air Quality Index"
    assert bulletin(run, run.network.formatter("es")).index.endswith("EE. UU.")


def test_a_netcdf_file_that_travels_alone_says_how_far_it_can_be_trusted(tmp_path):
    write_stations(untrusted(daily_run()), tmp_path / "stations.nc")
    assert xr.load_dataset(tmp_path / "stations.nc").attrs["trust"] == "pm25: none"
