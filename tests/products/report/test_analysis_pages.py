import re

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from fdcore.impute import fill_gaps
from fdcore.notes import Note
from fdcore.numerics.quantiles import LEVELS
from fdcore.products.netcdf.analyses import write_backtest
from fdcore.products.report.pages.backtest import write_backtest_page
from fdcore.products.report.pages.impute import write_filled_page
from fdcore.verify.backtest import backtest
from fdflows.text.summaries import backtest_text
from tests.products.report.pages import Page, labels
from tests.products.runs import NAMES, cf_complaints, network
from tests.synthetic import as_readings


@pytest.fixture(scope="module")
def replayed(run):
    origins = pd.date_range(end=run.issued, periods=9, freq="7h", unit="ns")
    return backtest(run.readings, run.network.target("pm25"), origins)


def test_the_backtest_page_tells_the_scores_of_a_known_forecast(run, replayed, tmp_path):
    result = replayed.copy(deep=True)
    errors = {"persistence": 8, "climatology": 4, "blend": 2}
    for (
        model,
        error,
    ) in errors.items():  # each all but sure of a value that is too high by its error
        sure = (result["observed"].fillna(0) + error).expand_dims(quantile=LEVELS, axis=-1)
        result["quantiles"].loc[{"model": model}] = sure.values + 1e-3 * (LEVELS - 0.5)
    chart = write_backtest_page({"pm25": result}, run.network, tmp_path / "b.html")
    page = Page(tmp_path / "b.html")
    assert "9 forecasts replayed" in page.text and "was 75 % better than repeating" in page.text
    assert "off by 2 µg/m³ on average. Its 90 % range held 0 %" in page.text
    assert "climatology 4 50 % 0 % 4 4 4" in page.text and "above 20 µg/m³ (high)" in page.text
    assert set(NAMES) <= set(page.texts) and "<script" not in page.html
    assert "does not show" not in page.text and chart == page.all("img")[0]["src"]
    result["quantiles"].values[:] = 7  # a band of no width has no coverage
    write_backtest_page({"pm25": result}, run.network, tmp_path / "b.html")
    assert "off by" in (text := Page(tmp_path / "b.html").text) and "range held" not in text


def test_a_backtest_counts_the_daily_warnings_on_its_page_in_its_file_and_in_print(days, tmp_path):
    origins = pd.date_range(end=days.issued - pd.Timedelta("2D"), periods=4, freq="D", unit="ns")
    result = backtest(days.readings, days.network.target("pm25"), origins)
    # Of 32 station days the first station's 8 cross; the second's 8 and two of those are warned.
    for name in ("daily_crossed", "daily_warned", "daily_yesterday"):
        result[name].values[:] = 0
    result["daily_crossed"][0, ..., 0] = result["daily_warned"][0, ..., 1] = 1
    result["daily_warned"][0, 0, :, 0] = result["daily_yesterday"][0, :, 0, 0] = 1
    results = {"pm25": result}
    write_backtest_page(results, days.network, tmp_path / "b.html")
    page = Page(tmp_path / "b.html")
    assert "warned of: 2 of 8; false alarms: 8. “Same as yesterday” gives 4 and 0." in page.text
    assert "Forecast, tomorrow 1 3 4 0.12" in page.text and "never crossed" in page.text
    assert "Chance given, %" in labels(page.image("(law)"))
    printed = " ".join(backtest_text(results, days.network).split())
    assert "all forecast 2 6 8 32 0.1250" in printed and "today same as yesterday 4 0 0" in printed
    write_backtest(results, days.network, tmp_path / "b.nc")
    file = xr.load_dataset(tmp_path / "b.nc")
    assert file["pm25_law_warned"].dims == ("origin", "day", "station")
    assert file["pm25_law_warned"].sum() == 10
    # The origin comes first in all of this file, where CF would rather have it last.
    assert [c for c in cf_complaints(tmp_path / "b.nc") if "recommended order" not in c] == []
    np.testing.assert_allclose(file["pm25_law_chance"], result["daily_chance"][0], atol=1e-6)


def test_a_backtest_with_nothing_to_score_or_no_persistence_says_so(replayed, tmp_path):
    results = {"pm25": replayed.isel(origin=[-1]), "no2": replayed.drop_sel(model="persistence")}
    same = {"thresholds": [{"name": "high", "above": 20}, {"name": "daily", "above": 500}]}
    settings = network(variables={"pm25": same, "no2": same}, report={"language": "es"})
    write_backtest_page(results, settings, tmp_path / "b.html")
    text = Page(tmp_path / "b.html").text
    assert "no hay lecturas con las que evaluar" in text and "el CRPS del pronóstico fue" in text
    assert not re.search(r"\b(nan|the)\b", text)


def test_the_page_of_a_filled_record_counts_the_gaps_and_draws_the_longest(tmp_path):
    values = 20 + np.random.default_rng(0).normal(size=(200, 3))
    values[50:80, 1], values[120:130, 1], values[:, 2] = np.nan, np.nan, np.nan
    readings = as_readings(values).assign_coords(station=["=1+1", "<script>", "../x"])
    settings = network(simulated=True)
    filled = fill_gaps(readings, settings.target("pm25"), "linear")
    write_filled_page(
        {"pm25": filled},
        settings,
        "linear",
        tmp_path / "f.html",
        [Note("text", text="no2 is absent")],
    )
    page = Page(tmp_path / "f.html")
    assert "40 of 600 values were filled in (7 %)" in page.text and "Left empty: 200." in page.text
    assert "The longest gap is at <script>: 30 hours from Wed 3 Jan 2024 04:00." in page.text
    assert {"=1+1", "../x", "no2 is absent"} <= set(page.texts) and "<script" not in page.html
    assert {"pm25, µg/m³", "simulated", "Thu 4"} <= labels(page.image("<script>"))
