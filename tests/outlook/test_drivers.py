import json
from collections import Counter
from typing import get_args

import numpy as np
import pytest

from fdcore.outlook.summary import Peaks, summarise
from fdcore.products.json_files import write_record
from fdcore.text.i18n import Language, driver_phrases
from tests.products.guided import MODEL, along, guided_run
from tests.products.runs import NAMES, changed, network, small_run

STILL = {"10si": (0.5, -1.5), "PBLH": (0.3, -1), "t2m": (-0.2, 2), "rh": (0.01, 3)}


def added(run, language="en", **guidance):
    """The sentences that guidance adds to the summary."""
    fmt = run.network.formatter(language)
    plain = summarise(run, "pm25", fmt)
    return [s for s in summarise(guided_run(run, **guidance), "pm25", fmt) if s not in plain]


def test_only_material_drivers_that_go_with_the_net_effect_are_named(run):
    assert added(run, drivers=STILL) == ["It is raised by light wind and a shallow mixing layer."]
    assert added(run, "es", drivers=STILL) == [
        "El pronóstico sube por viento flojo y una capa de mezcla baja."
    ]


@pytest.mark.parametrize(
    ("name", "anomaly", "labels", "phrase"),
    [
        ("wind_speed_100m", 1, {}, "stronger wind"),
        ("x", 1, {"standard_name": "atmosphere_boundary_layer_thickness"}, "a deep mixing layer"),
        ("tp", 1, {"long_name": "Total precipitation"}, "wetter weather"),
        ("tp", 1, {"long_name": "Peak period"}, "high Peak period"),
        ("temp", -1, {"standard_name": "sea_water_temperature"}, "low temp"),
        ("wind_dir", np.nan, {}, "the wind's direction"),
        ("mwd", np.nan, {"long_name": "wave direction"}, "wave direction"),
        ("q", 1, {"long_name": "{0} <b>"}, "high {0} <b>"),
    ],
)
def test_a_driver_has_a_plain_phrase_or_else_its_own_name(run, name, anomaly, labels, phrase):
    assert added(run, drivers={name: (-0.5, anomaly, labels)}) == [f"It is lowered by {phrase}."]


@pytest.mark.parametrize(
    "drivers",
    [
        {"wind": (0.08, -2)},  # too small
        {"wind": (0.5, -2), "rain": (-0.45, 2)},  # they cancel
        {"wind": (0.5, -0.1)},  # the wind is as usual
        {"wind": (0.5, np.nan)},
        {"wind": (0.9, 0.1), "rain": (0.1, -1)},  # what can be named explains little
        {"wind_spread": (0.5, 2, {"standard_name": "wind_speed"})},
    ],
)
def test_nothing_is_said_without_grounds(run, drivers):
    assert added(run, drivers=drivers) == []


def test_nothing_is_said_if_the_blend_did_not_follow_the_drivers(run):
    assert added(run, drivers=STILL, without=run.forecasts["pm25"]["quantiles"] + 1) == []


def test_one_cause_at_two_heights_counts_once(run):
    drivers = {"wind_speed_10m": (0.9, -1), "wind_speed_100m": (-0.9, -1), "blh": (0.3, -1)}
    assert added(run, drivers=drivers) == ["It is raised by a shallow mixing layer."]


def test_the_drivers_are_those_of_the_crossing_or_else_of_the_peak(run):
    crossing = np.isin(NAMES, [each.station for each in run.exceedances])
    assert 0 < crossing.sum() < len(NAMES)
    drivers = {"wind": (along("station", *np.where(crossing, 0.3, -90)), -1)}
    summary = summarise(guided_run(run, drivers=drivers), "pm25", run.network.formatter())
    assert summary[-2] == "It is raised by light wind." and "highest" in summary[-1]

    calm = changed(run, network=network(variables={"pm25": {"thresholds": []}}))
    peaks = Peaks.of(calm, "pm25")
    near = along("lead", *(abs(np.arange(6) - peaks.lead[peaks.order[0]]) <= 1))
    there = along("station", *(np.arange(4) == peaks.order[0]))
    drivers = {"wind": (90 - 90.3 * near * there, 1)}
    assert added(calm, drivers=drivers) == ["It is lowered by stronger wind."]


def test_the_summary_says_where_guidance_falls_short(run):
    assert added(run) == []
    assert added(run, guided=0, drivers=STILL) == [
        "This forecast does not rest on guidance from a numerical model."
    ]
    guided = along("lead", 1, 1, 0.5, 0, 0, 0) * along("station", 1, 1, 0, 1)
    assert added(run, guided=guided) == [
        f"It rests on numerical guidance only up to {run.network.formatter().local(run.times[2])}.",
        "No numerical guidance is used at station 007.",
    ]


def test_run_json_has_the_use_of_guidance_and_the_drivers_only_with_guidance(run, tmp_path):
    def record(run):
        write_record(run, {}, tmp_path)
        return json.loads((tmp_path / "run.json").read_text("utf-8"))

    assert "guidance" not in record(run)["variables"]["pm25"]
    written = record(guided_run(run, guided=along("lead", 1, 1, 0.5, 0, 0, 0), drivers=STILL))
    guidance = written["variables"]["pm25"]["guidance"]
    assert guidance["used"] and guidance["until"] == f"{run.times[2].isoformat()}Z"
    assert guidance["share"] == [1, 1, 0.5, 0, 0, 0] and "light wind" in written["summary"][0]
    assert [(d["name"], d["anomaly"]) for d in guidance["drivers"]] == [
        (name, anomaly) for name, (_, anomaly) in STILL.items()
    ]
    unused = record(guided_run(run, guided=0, drivers=STILL))["variables"]["pm25"]["guidance"]
    assert not unused["used"] and unused["until"] is None and unused["drivers"] == []


def test_every_phrase_is_in_every_language_and_no_name_has_two_meanings():
    kinds = driver_phrases().values()
    assert all(set(k[side]) == set(get_args(Language)) for k in kinds for side in ("low", "high"))
    for key in ("names", "standard_names"):
        assert max(Counter(name for kind in kinds for name in kind[key]).values()) == 1


@pytest.fixture
def run():
    return small_run()


def test_the_models_that_forecast_the_variable_share_a_sentence_of_their_own(run):
    raw = {"is_target": True}
    assert added(run, drivers={"pm25": (-0.5, -1, raw)}) == [
        f"The guidance from {MODEL} is lower than usual."
    ]
    drivers = {"pm25": (0.5, 1, raw), "pm": (0.4, 1, raw | {"source": "cams"}), "10si": (0.3, -1)}
    assert added(run, drivers=drivers) == [
        "It is raised by light wind.",
        f"The guidance from {MODEL} and cams is higher than usual.",
    ]
