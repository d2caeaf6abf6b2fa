import numpy as np
import shapely

from fdcore.simulate import simulate_city


def test_the_city_has_rush_hours_lasting_episodes_and_gaps():
    table = simulate_city().readings["pm25"].to_pandas()
    assert table.pop("School").isna().all()
    assert 0.02 < table.isna().to_numpy().mean() < 0.15
    level = np.log(table).mean(axis=1)
    by_hour = level.groupby(level.index.hour).mean()
    assert by_hour[20] - by_hour[4] > 0.3
    assert level.resample("D").mean().autocorr() > 0.4


def test_episodes_reach_the_west_before_the_east():
    table = np.log(simulate_city(days=300).readings["pm25"].to_pandas())
    west, east = table["Lighthouse"], table["Airport"]
    # What the whole city shares is alike at both lags; the wind needs 19 hours to cross it.
    assert west.corr(east.shift(-19)) > west.corr(east.shift(19)) + 0.03


def test_the_districts_hold_every_station():
    city = simulate_city(days=5)
    area = city.boundary.union_all()
    assert shapely.contains_xy(area, city.readings["lon"].values, city.readings["lat"].values).all()


def test_the_model_foresees_still_air_and_is_biased():
    city = simulate_city()
    runs = city.runs.mean("station")
    level = np.log(city.readings["pm25"]).mean("station").to_pandas()
    times = (runs["run"] + runs["lead"]).values[:-3]
    observed = level.reindex(times.ravel()).to_numpy().reshape(times.shape)
    errors = np.log(runs["pm25"].values[:-3]) - observed
    assert errors.mean() < -0.1
    assert errors[:, 48:].std(axis=0).mean() > errors[:, :12].std(axis=0).mean()
    assert np.corrcoef(runs["wind_speed"].values[:-3, 12], observed[:, 12])[0, 1] < -0.6
