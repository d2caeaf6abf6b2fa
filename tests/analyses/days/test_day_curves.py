import numpy as np
import pandas as pd
import pytest

from fdcore.analyses.days.day_curves import Window, day_curves
from fdcore.errors import InputError
from tests.synthetic import as_readings, hourly_target


def test_days_of_23_and_25_hours_have_the_same_points_as_any_other():
    readings = as_readings(np.arange(24 * 310))  # 0 is stamped 02:00 on 1 January, in Madrid
    days = day_curves(readings, hourly_target(timezone="Europe/Madrid")).isel(station=0)
    assert days["clock"].values.tolist() == list(range(1, 25))
    np.testing.assert_array_equal(days.sel(date="2024-01-01")[[0, 1, 23]], [np.nan, 0, 22])
    np.testing.assert_array_equal(days.sel(date="2024-03-31")[:4], [2159, 2160, np.nan, 2161])
    np.testing.assert_array_equal(days.sel(date="2024-10-27")[:4], [7198, 7199, 7200.5, 7202])


def test_a_window_over_midnight_belongs_to_the_day_it_ends_on():
    step = pd.Timedelta(minutes=30)
    readings = as_readings(np.arange(1, 145) / 2, step, start="2024-01-01 00:30")
    nights = day_curves(readings, hourly_target(step=step), Window.parse("23:00-01:00"))
    assert nights["clock"].values.tolist() == [-0.5, 0, 0.5, 1]
    assert nights.sel(date="2024-01-02").values.tolist() == [[23.5, 24, 24.5, 25]]


@pytest.mark.parametrize("text", ["night", "0-25", "00:60-06:00", "6", ""])
def test_what_is_no_window_is_refused_with_an_example(text):
    with pytest.raises(InputError, match="like 00:00-06:00"):
        Window.parse(text)
