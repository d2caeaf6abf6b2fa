import numpy as np

from fdcore.series.calendar import Calendar
from tests.synthetic import hourly_target


def test_the_calendar_follows_local_clocks_and_holidays():
    utc = ["2024-03-30T08:00", "2024-03-31T07:00", "2024-05-01T22:00", "2024-05-01T23:00"]
    target = hourly_target(timezone="Europe/Madrid", country="ES")
    calendar = Calendar.of(np.array(utc, dtype="datetime64[ns]"), target)
    assert calendar.slot.tolist() == [8, 8, 23, 0]
    assert calendar.holiday.tolist() == [False, False, True, False]
    assert calendar.day.tolist() == [5, 6, 6, 3]
