import numpy as np
import pytest
import xarray as xr
from scipy.spatial.distance import cdist

from fdcore.errors import InputError, TooLittleData
from fdcore.numerics.quantiles import LEVELS, MEDIAN, NORMAL_SCORES
from fdcore.numerics.solar import clear_sky
from fdcore.numerics.sphere import points_of
from fdcore.spatial.field import METHODS, Field
from tests.spatial.networks import LAT, LON, field_and_values, network
from tests.synthetic import HOUR, as_readings, hourly_target

SPREAD = xr.DataArray(np.exp(0.2 * NORMAL_SCORES), coords={"quantile": LEVELS})
LEVELS_AT_STATIONS = [40, 20, 25, 15, 22]


def test_the_band_is_the_stations_own_there_and_widens_away_from_it():
    field, values = field_and_values()
    away = field.at(values * SPREAD, 40.5 + np.array([0, 0.01, 0.05, 0.3]), np.full(4, -3.8))
    np.testing.assert_allclose(away[0], 20 * SPREAD, rtol=0.02)
    assert (np.diff(away[:, -1] - away[:, 0]) > 0).all()


@pytest.mark.parametrize("method", METHODS)
def test_quantiles_anywhere_are_ordered_and_inside_the_physical_range(method):
    field, values = field_and_values(levels=LEVELS_AT_STATIONS, method=method, upper=45.0)
    lat, lon = np.random.default_rng(0).normal([[40.4], [-3.7]], 0.3, (2, 200))
    quantiles = field.at(values * SPREAD, lat, lon).values
    assert (np.diff(quantiles) >= 0).all()
    assert 0 <= quantiles.min() < quantiles.max() == 45


def test_the_band_covers_hidden_stations_of_a_simulated_field():
    readings, rng = as_readings(np.zeros((300, 80))), np.random.default_rng(1)
    points = points_of(readings["lat"].values, readings["lon"].values)
    root = np.linalg.cholesky(np.exp(-cdist(points, points) / 8))
    readings["pm25"][:] = np.exp(
        3 + (0.2 * rng.normal(size=80) + rng.normal(0, 0.4, (300, 80))) @ root.T
    )
    shown, hidden = readings.isel(station=slice(30)), readings.isel(station=slice(30, None))
    found = Field.fit(shown, hourly_target()).at(shown["pm25"], hidden["lat"], hidden["lon"]).values
    truth = hidden["pm25"].values
    # Above 90 %, since the band allows for odd sites, and a Gaussian field has none.
    assert 0.88 < np.mean((found[..., 0] < truth) & (truth < found[..., -1])) < 0.99
    plain_mean = shown["pm25"].values.mean(axis=1, keepdims=True)
    assert np.abs(found[..., MEDIAN] - truth).mean() < 0.7 * np.abs(plain_mean - truth).mean()


def test_one_kerbside_station_does_not_widen_the_band_across_the_city():
    rng = np.random.default_rng(0)
    lat, lon = rng.uniform([[40.3], [-3.8]], [[40.5], [-3.6]], (2, 15))
    levels, widths = 20 * np.exp(rng.normal(0, 0.1, 15)), []
    lat[0], lon[0] = 40.28, -3.82
    for levels[0] in (20, 100):
        field, values = field_and_values(lat, lon, levels)
        far = field.at(values, 40.47, -3.63)[0]
        widths.append(far[-1] - far[0])
    assert widths[1] < 1.6 * widths[0]


def test_a_silent_station_keeps_its_usual_offset_and_a_silent_network_gives_nothing():
    field, values = field_and_values(levels=LEVELS_AT_STATIONS)
    found = field.at(values.where(values < 40), [LAT[0], np.nan], [LON[0], np.nan])
    assert found[0, MEDIAN] == pytest.approx(40, rel=0.1)
    assert found[1].isnull().all()
    assert field.at(values * np.nan, LAT, LON).isnull().all()


def test_sunshine_is_zero_at_night_and_a_long_periods_mean_is_mapped_by_day():
    readings = network(levels=0.5)
    readings["pm25"] *= clear_sky(readings["time"].values, HOUR, LAT, LON)
    field = Field.fit(readings, hourly_target(transform="clear_sky"))
    assert (field.at(readings["pm25"][0], 40.45, -3.7) == 0).all()
    mean = xr.DataArray(np.full(5, 100.0), dims="station")
    with pytest.raises(InputError, match="needs a time coordinate"):
        field.at(mean, 40.45, -3.7)
    mean = mean.assign_coords(time=np.datetime64("2024-03-01", "ns"))
    assert field.at(mean, 40.45, -3.7, steps=48 * 24)[0, MEDIAN] == pytest.approx(100, rel=0.03)


def test_a_field_is_the_same_after_saving_and_loading(tmp_path):
    field, values = field_and_values(levels=LEVELS_AT_STATIONS)
    field.save(tmp_path / "field.npz")
    loaded = Field.load(tmp_path / "field.npz")
    xr.testing.assert_identical(loaded.at(values, 40.45, -3.7), field.at(values, 40.45, -3.7))


def test_misuse_is_refused_in_plain_words():
    field, values = field_and_values()
    with pytest.raises(InputError, match="fitted on 5 stations, and is given 4"):
        field.at(values[1:], 40, -3)
    with pytest.raises(InputError, match="did you mean 'kriging'"):
        Field.fit(network(), hourly_target(), "krigging")
    with pytest.raises(TooLittleData, match="no station has both a place and readings"):
        Field.fit(network().drop_vars(["lat", "lon"]), hourly_target())
