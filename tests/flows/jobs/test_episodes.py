"""A run in an episode, from the files to what is published."""

import numpy as np
import pytest

from fdcore.forecaster import Forecaster
from tests.flows.dropping import Town
from tests.synthetic import HOUR

pytestmark = pytest.mark.usefixtures("lean")
BEYOND = "the readings are beyond the models' experience"


@pytest.fixture
def town(tmp_path):
    town = Town(tmp_path)
    town.run()
    return town


def smoke(town, level):
    later = town.table[town.now + HOUR :]
    later[:] = level(np.random.default_rng(0).lognormal(0, 0.1, later.shape).round(3))
    town.table[town.now + HOUR :] = later


def refitted(record):
    return record["variables"]["pm25"]["fit"]["refitted"]


def test_a_run_refits_in_an_episode_at_a_bounded_rate(town):
    smoke(town, lambda noise: 800 * noise)
    reasons = []
    for hours, run in ((3, town.run_on_schedule), (5, town.run), (1, town.run)):
        town.advance(hours)
        record = run()
        reasons.append(refitted(record))
        assert any("beyond all experience" in text for text in record["warnings"])
        assert town.forecast()["pm25_quantiles"][5].min() > 150
    assert reasons == [BEYOND, None, BEYOND]


def test_stations_that_hold_at_the_instruments_top_are_expected_to_stay_there(town):
    smoke(town, lambda noise: np.minimum(2000 * noise, 985))
    town.advance(30)
    town.run_on_schedule()
    quantiles = town.forecast()["pm25_quantiles"]
    assert quantiles[5].min() > 700 and quantiles[-1].min() > 985


def test_a_refit_that_fails_in_an_episode_costs_no_forecast(town, monkeypatch):
    smoke(town, lambda noise: 800 * noise)
    town.advance(3)
    monkeypatch.setattr(Forecaster, "fit", lambda *_: 1 / 0)
    record = town.run_on_schedule()
    assert refitted(record) is None and "stored ones are used" in " ".join(record["warnings"])
    assert town.forecast()["pm25_quantiles"][5].min() > 150
