import numpy as np
import pandas as pd
import pvlib
import pytest

from fdcore.numerics.solar import clear_sky, cos_zenith
from tests.synthetic import HOUR


@pytest.mark.parametrize("place", [(-15.8, -47.9), (69.6, 18.9), (-17.7, 179.9)])
def test_the_sun_stands_where_pvlib_has_it(place):
    times = pd.date_range("2024-01-01", "2025-01-01", freq="37h")
    theirs = pvlib.solarposition.get_solarposition(times.tz_localize("UTC"), *place)["zenith"]
    ours = cos_zenith(times.to_numpy(), *np.array(place)[:, None])[:, 0]
    np.testing.assert_allclose(np.degrees(np.arccos(ours)), theirs, atol=0.03)


def test_an_hours_clear_sky_is_the_mean_of_pvlibs_over_the_hour_before():
    minutes = pd.date_range("2024-03-01 00:00:30", periods=1440, freq="1min", tz="UTC")
    zenith = pvlib.solarposition.get_solarposition(minutes, 40, -3)["zenith"]
    theirs = pvlib.clearsky.haurwitz(zenith)["ghi"].resample("1h", label="right").mean()
    ours = clear_sky(theirs.index.tz_localize(None).to_numpy(), HOUR, np.r_[40.0], np.r_[-3.0])
    np.testing.assert_allclose(ours[:, 0], theirs, atol=1.5)
