import pandas as pd
import pytest

from fdcore.readings import present
from fdcore.readings.ingest import pull
from fdcore.settings import load_network
from tests.readings.archive.site import Site, rows
from tests.synthetic import HOUR

LONG_AFTER, LONG_BEFORE = 9000, -9000


@pytest.mark.parametrize(
    ("more", "clock", "arrived", "expected"),
    [
        ({}, 1, 0, 0),
        ({20: 1}, 1, 20, 0),  # one reading ahead of the clock
        ({20: 4}, 1, 20, 0),  # a whole row
        (dict.fromkeys(range(1, 21), 1), 1, 20, 1),  # one logger, always
        (dict.fromkeys(range(1, 6), 4), 1, 5, 5),  # a wrong zone, or a slow clock here
        (dict.fromkeys(range(1, 6), 4), 1, 1, 1),  # which was then put right
        (dict.fromkeys(range(1, 80), 4), 1, 0, 79),  # a simulation that runs on
        ({20: 1}, 21, 20, 20),  # the first station back after an outage
        ({20: 1}, LONG_AFTER, 20, 0),
        ({10: 1, 20: 1}, LONG_BEFORE, 20, 0),
        ({20: 4}, LONG_AFTER, 20, 20),  # as after an outage
        ({20: 4}, LONG_AFTER, 0, 0),  # until earlier readings come later
        (dict.fromkeys(range(20, 24), 1), LONG_AFTER, 23, 23),
        (dict.fromkeys(range(1, 21), 1), LONG_AFTER, 20, 20),  # the others report late
    ],
)
def test_where_a_record_of_four_stations_ends(more, clock, arrived, expected):
    reporting = pd.Series(dict.fromkeys(range(-30, 1), 4) | more)
    assert present.present_step(reporting, clock, arrived, HOUR) == expected


def test_readings_are_not_set_aside_while_this_machines_clock_is_days_behind(tmp_path, monkeypatch):
    site = Site(tmp_path)
    site.write("a", rows("A", "2024-01-01", range(1, 2001)))
    site.pull()
    end = site.span()[1]
    monkeypatch.setattr(present, "now", lambda: end - 72 * HOUR)
    site.write("b", rows("A", end + HOUR, [5, 6]))
    site.pull()
    assert site.span()[1] == end + 2 * HOUR


def test_a_reading_that_is_set_aside_for_its_date_is_reported_if_beyond_a_limit(tmp_path):
    site, then = Site(tmp_path), present.now().floor("h") + 72 * HOUR
    site.write(
        "a", rows("A", then - 150 * HOUR, range(50)), rows("A", then, [900]), rows("B", then, [2])
    )
    ahead = pull(load_network(site.config), site.workdir)["ahead"]
    assert ahead == [{"variable": "pm25", "station": "A", "time": then, "value": 900}]
