"""The references in a backtest's page, tables and file, and in the live scores."""

import dataclasses
import json

import numpy as np
import pytest
import xarray as xr

from fdcore.numerics.quantiles import LEVELS
from fdcore.products.netcdf.analyses import write_backtest
from fdcore.products.netcdf.forecast import write_stations
from fdcore.products.report.pages.backtest import write_backtest_page
from fdcore.text.strict_json import json_text
from fdcore.verify.backtest import backtest
from fdcore.verify.live import Scorecard
from fdcore.verify.references import compare, gain_sentences
from fdflows.text.references import reference_lines, reference_table
from fdflows.text.summaries import backtest_tables
from tests.products.guided import MODEL, along, with_guidance
from tests.products.report.pages import Page, report_of
from tests.products.runs import network, run_of
from tests.synthetic import city

READINGS = city(days=20, stations=3, gaps=0)
ORIGINS = READINGS.indexes["time"][-60:-2:5]
TARGET = network().target("pm25")
FIRST_LEADS = along("lead", 1, 1, *[np.nan] * 4)


@pytest.fixture(scope="module")
def replayed():
    """Each is off by a known amount. The raw model has only the two leads that are easiest."""
    result = backtest(READINGS, TARGET, ORIGINS[:5])
    errors = {
        "persistence": 20,
        "without_guidance": 10,
        MODEL: 3 * FIRST_LEADS,
        "blend": along("lead", 2, 2, 8, 8, 8, 8),
    }
    sure = xr.concat([result["observed"] + error for error in errors.values()], "model")
    quantiles = sure.assign_coords(model=list(errors)).expand_dims(quantile=LEVELS, axis=-1)
    return result.drop_dims("model").assign(quantiles=quantiles)


def test_the_page_compares_each_reference_on_the_readings_that_both_have(replayed, tmp_path):
    write_backtest_page({"pm25": replayed}, network(), tmp_path / "b.html")
    page = Page(tmp_path / "b.html")
    assert page.text.count("Guidance lowered the forecast's error (CRPS) by 40 %.") == 2
    assert f"{MODEL} was off by 3 µg/m³ on average, and the forecast by 2 µg/m³" in page.text
    assert (
        "The forecast 6 6 6 – 90 The same without guidance 10 10 10 – 90 "
        f"The forecast, where {MODEL} has a value 2 2 2 – 30 {MODEL} (raw model) 3 3 3 – 30"
    ) in page.text
    assert "without_guidance" not in page.text and "cmaq <i>" not in page.html
    write_backtest_page({"pm25": replayed}, network(report={"language": "es"}), tmp_path / "b.html")
    assert "redujo el error del pronóstico (CRPS) un 40 %" in Page(tmp_path / "b.html").text


def test_the_terminal_keeps_the_references_apart_from_the_members(replayed):
    (_, members), (title, table), _ = backtest_tables({"pm25": replayed}, network()).items()
    assert set(members["model"]) == {"persistence", "blend"} and "by 40 %" in title
    names = ["blend", "without_guidance", "blend (where raw is)", f"{MODEL} (raw)"]
    overall, last = (table[table["lead"] == lead] for lead in ("all", "6h"))
    assert list(overall["model"]) == names
    np.testing.assert_allclose(overall[["crps", "mae"]].T, [[6, 10, 2, 3]] * 2, rtol=1e-5)
    assert list(last["count"]) == [15, 15, 0]


def test_a_loss_no_difference_and_no_values_are_said_as_such(replayed):
    def sentences(error):
        result = replayed.copy(deep=True)
        result["quantiles"][1] = result["quantiles"][-1] - error
        result["quantiles"][2] = np.nan
        return gain_sentences(compare(result), None, network().formatter())

    assert sentences(1) == [
        "Guidance raised the forecast's error (CRPS) by 20 %.",
        f"The raw model {MODEL} had no value to score.",
    ]
    assert "no difference" in sentences(0)[0]


def test_the_backtests_file_tells_references_from_members(replayed, tmp_path):
    write_backtest({"pm25": replayed}, network(), tmp_path / "b.nc")
    roles = xr.load_dataset(tmp_path / "b.nc")["model_role"].values.tolist()
    assert roles == ["member", "blend without guidance", "raw model", "published"]
    write_backtest({"pm25": replayed.isel(model=[0, -1])}, network(), tmp_path / "b.nc")
    assert "model_role" not in xr.load_dataset(tmp_path / "b.nc")


@pytest.fixture(scope="module")
def live(tmp_path_factory):
    """A run, the published files, and their forecasts. The first was issued without guidance."""
    run = run_of(READINGS.sel(time=slice(ORIGINS[0])), network())
    plain = run.forecasters["pm25"].issue(READINGS, ORIGINS, each_model=True)
    guided = with_guidance(plain, raw=200 * FIRST_LEADS)
    folder, files = tmp_path_factory.mktemp("runs"), {}
    for number, origin in enumerate(ORIGINS):
        files[origin] = folder / f"{number}.nc"
        forecasts = {"pm25": (guided if number else plain).isel(origin=number)}
        write_stations(dataclasses.replace(run, issued=origin, forecasts=forecasts), files[origin])
    return run, files, guided.isel(origin=slice(1, None))


def test_live_references_are_scored_on_the_cells_that_they_share(live):
    _, files, guided = live
    summary = Scorecard.of(files, READINGS["pm25"], TARGET).summary()
    raw, without = (summary["references"][name] for name in (MODEL, "without_guidance"))
    observed = READINGS["pm25"].to_pandas().reindex(guided["time"].values.ravel())
    observed = observed.to_numpy().reshape(len(ORIGINS) - 1, 6, 3)
    median = guided["quantiles"].sel(quantile=0.5).values
    assert summary["forecasts"] == 12 and raw["forecasts"] == without["forecasts"] == 11
    assert raw["count"] == 11 * 2 * 3 and np.isnan(raw["coverage"])
    expected = np.abs(200 * median - observed)[:, :2].mean()
    assert [raw["mae"], raw["crps"]] == pytest.approx([expected] * 2)
    assert raw["blend"]["mae"] == pytest.approx(np.abs(median - observed)[:, :2].mean())
    assert without["mae"] == pytest.approx(np.nanmean(np.abs(1.5 * median - observed)))


def test_references_outlive_their_files_and_a_card_from_before_them_loads(live, tmp_path):
    _, files, _ = live
    card = Scorecard.of(files, READINGS["pm25"], TARGET)
    card.save(tmp_path / "card.npz")
    again = Scorecard.of({}, READINGS["pm25"], TARGET, Scorecard.load(tmp_path / "card.npz"))
    assert json_text(again.summary()) == json_text(card.summary())

    arrays = dict(np.load(tmp_path / "card.npz"))
    tree = json.loads(arrays["tree"].tobytes())
    del tree["state"]["fields"]["references"]
    arrays["tree"] = np.frombuffer(json.dumps(tree).encode(), np.uint8)
    np.savez(tmp_path / "card.npz", **arrays)
    older = Scorecard.load(tmp_path / "card.npz").summary()
    assert older["crps"] == card.summary()["crps"] and "references" not in older


def test_the_report_and_the_status_show_the_live_references(live, tmp_path):
    run, files, _ = live
    summary = Scorecard.of(files, READINGS["pm25"], TARGET).summary()
    page = report_of(dataclasses.replace(run, skill={"pm25": summary}), tmp_path)
    lines = list(reference_lines(summary["references"], "ug m-3", run.network))
    assert "Guidance lowered" in lines[0] and lines[0].strip() in page.text
    assert "From 11 forecasts already published" in page.text and page.warnings == []
    assert f"{MODEL} (raw)" in lines[5]
    from_json = reference_table(json.loads(json_text(summary))["references"], run.network)
    assert from_json.equals(reference_table(summary["references"], run.network))

    few = Scorecard.of(dict(list(files.items())[:-2]), READINGS["pm25"], TARGET).summary()
    page = report_of(dataclasses.replace(run, skill={"pm25": few}), tmp_path)
    assert "What guidance gives" not in page.text


@pytest.mark.parametrize("name", ["pm25_persistence", "pm25_without_guidance"])
def test_a_users_variable_keeps_its_name_and_is_not_taken_for_a_reference(name, tmp_path):
    readings = READINGS.assign({name: READINGS["pm25"] * 3})
    run = run_of(readings.sel(time=slice(ORIGINS[0])), network(variables={"pm25": {}, name: {}}))
    issued = run.forecasters["pm25"].issue(run.readings, [run.issued], each_model=True)
    run.forecasts["pm25"] = with_guidance(issued.isel(origin=0))
    (note,) = write_stations(run, tmp_path / "s.nc")
    assert f"{name}_quantiles" in note
    kept = xr.load_dataset(tmp_path / "s.nc")[f"{name}_quantiles"]
    np.testing.assert_array_equal(kept.T, run.forecasts[name]["quantiles"].transpose("lead", ...))
    summary = Scorecard.of({run.issued: tmp_path / "s.nc"}, readings["pm25"], TARGET).summary()
    assert np.isnan(summary["skill"]) == (name == "pm25_persistence")
    assert ("without_guidance" in summary["references"]) == (name == "pm25_persistence")
