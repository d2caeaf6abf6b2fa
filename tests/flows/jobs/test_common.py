from datetime import datetime

import pandas as pd
import pytest

from fdcore.errors import InputError
from fdflows.jobs.common import parse_time

MADRID = "Europe/Madrid"


@pytest.mark.parametrize(
    ("text", "utc"),
    [
        ("2024-01-31T06:00", "2024-01-31 05:00"),
        ("2024-07-31 06:00", "2024-07-31 04:00"),
        (datetime(2024, 7, 31, 6), "2024-07-31 04:00"),
        ("2024-01-31", "2024-01-30 23:00"),
        (" 2024-01-31t06:00z ", "2024-01-31 06:00"),
        ("20240131T060000Z", "2024-01-31 06:00"),
        ("2024-10-27T02:30+01:00", "2024-10-27 01:30"),
    ],
)
def test_a_time_is_local_unless_it_has_an_offset(text, utc):
    assert parse_time(text, MADRID) == pd.Timestamp(utc)


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("01/02/2024", "is not a time"),
        ("", "is not a time"),
        ("2024-02-30", "is not a time"),
        ("0024-01-01", "check the year"),
        ("2024-03-31T02:30", "never happened"),
        (datetime(2024, 3, 31, 2, 30), "never happened"),
        ("2024-10-27T02:30", r"happened twice.*02:30\+02:00 or 2024-10-27T02:30\+01:00"),
    ],
)
def test_a_time_that_names_no_one_instant_is_refused(text, complaint):
    with pytest.raises(InputError, match=complaint):
        parse_time(text, MADRID)
