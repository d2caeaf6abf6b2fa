"""A simulated country, whose truth is known everywhere, and a model with a grid of it."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.interpolate import RegularGridInterpolator
from scipy.ndimage import gaussian_filter
from scipy.signal import lfilter

from fdcore.forecaster import Forecaster
from fdcore.guidance.runs import Guidance
from fdcore.numerics.quantiles import LEVELS, MEDIAN, NORMAL_SCORES
from fdcore.settings.grid import Grid
from fdcore.spatial.field import Field
from fdcore.spatial.grid import forecast_grid
from tests.synthetic import HOUR, as_readings, hourly_target

Y, X = np.linspace(40.2, 40.6, 21), np.linspace(-3.9, -3.5, 21)
HOURS, NOW = 288, 251
TARGET = hourly_target(horizon=12)


def pattern(rng):
    """On ``(y, x, hour)``: a lasting part and a changing one, both finer than the network."""
    lasting, changing = (gaussian_filter(rng.normal(size=(21, 21)), 1.2) for _ in range(2))
    return lasting[..., None] + changing[..., None] * np.sin(np.arange(HOURS) / 7)


class Country:
    def __init__(self, seed=0, stations=16, knows=True):
        rng = np.random.default_rng(seed)
        weather = 3 + lfilter([0.1], [1, -0.9], rng.normal(size=HOURS))
        own, other = pattern(rng), pattern(rng)
        self.truth = RegularGridInterpolator((Y, X), np.exp(weather + own))
        network = as_readings(np.ones((HOURS, stations)), seed=seed)
        self.places = network["lat"].values, network["lon"].values
        values = self.truth(self.places).T * np.exp(rng.normal(0, 0.05, (HOURS, stations)))
        values[rng.random(values.shape) < 0.1] = np.nan
        self.readings = as_readings(values, seed=seed)[{"time": slice(NOW + 1)}]
        self.times = network["time"].values

        model = 1.4 * np.exp(weather + (own + 0.3 * other if knows else other))
        runs, leads = np.arange(0, HOURS - 24, 12), np.arange(1, 25)
        fields = np.moveaxis(model[..., runs[:, None] + leads], (0, 1), (2, 3))
        coords = {"run": self.times[runs], "lead": leads * HOUR.to_timedelta64(), "y": Y, "x": X}
        maps = xr.Dataset({"pm": (tuple(coords), fields)}, coords)
        sampled = maps.interp(y=network["lat"], x=network["lon"]).reset_coords(drop=True)
        self.guidance = Guidance(sampled, "3h", {"pm25": "pm"}, "cams", maps)
        self.plain = Field.fit(self.readings, TARGET)
        self.field = self.plain.with_drift(self.readings, [self.guidance])

    def issued(self, origin=NOW):
        """Stations' forecasts whose medians are right."""
        rows = origin + TARGET.leads
        quantiles = self.truth(self.places).T[rows, :, None] * np.exp(0.1 * NORMAL_SCORES)
        coords = {"origin": self.times[origin], "time": ("lead", self.times[rows])}
        coords |= {name: self.readings[name] for name in ("station", "lat", "lon")}
        dims = ("lead", "station", "quantile")
        return xr.Dataset({"quantiles": (dims, quantiles)}, coords | {"quantile": LEVELS})

    def mapped(self, places, guidance=None, steps=1):
        field = self.field.on_maps([guidance or self.guidance], issued := self.issued())
        return field.at(issued["quantiles"], *places, steps).values

    def unguided(self, places):
        return self.plain.at(self.issued()["quantiles"], *places).values


BETWEEN = tuple(np.random.default_rng(1).uniform([40.3, -3.8], [40.5, -3.6], (200, 2)).T)


@pytest.fixture(scope="module")
def country():
    return Country()


@pytest.mark.parametrize("steps", [1, 4])
def test_a_pattern_that_the_model_knows_gives_a_better_map(country, steps):
    truth = pd.DataFrame(np.log(country.truth(BETWEEN).T[NOW + TARGET.leads]))
    issued = country.issued()
    means = np.exp(np.log(issued["quantiles"]).rolling(lead=steps, min_periods=1).mean())
    errors = [
        np.log(field.at(means, *BETWEEN, steps).values[..., MEDIAN])
        - truth.rolling(steps, min_periods=1).mean().to_numpy()
        for field in (country.field.on_maps([country.guidance], issued), country.plain)
    ]
    assert np.linalg.norm(errors[0]) < 0.6 * np.linalg.norm(errors[1])
    assert [note.code for note in country.field.notes] == ["drift_used"]
    assert f"{country.field.drift.gain:.0%}" in country.field.notes[0]


@pytest.mark.parametrize("seed", range(6))
def test_a_useless_pattern_changes_nothing_and_is_named(seed):
    useless = Country(seed, knows=False)
    np.testing.assert_array_equal(useless.mapped(BETWEEN), useless.unguided(BETWEEN))
    assert [note.code for note in useless.field.notes] == ["drift_no_gain"]


def test_four_stations_are_too_few_to_test_a_pattern():
    assert [note.code for note in Country(stations=4).field.notes] == ["drift_untested"]


def test_guidance_without_a_grid_leaves_the_field_alone(country):
    table = replace(country.guidance, maps=None)
    assert country.plain.with_drift(country.readings, [table]) is country.plain


def test_the_map_still_meets_the_stations(country):
    at_stations = country.mapped(country.places)[..., MEDIAN]
    np.testing.assert_allclose(at_stations, country.issued()["quantiles"][..., MEDIAN], rtol=0.03)


def test_a_listed_station_without_readings_gets_what_the_map_has_there(country):
    readings = country.readings.where(country.readings["station"] != "S3")
    field = Field.fit(readings, TARGET).with_drift(readings, [country.guidance])
    both = xr.concat([country.issued(NOW - 5), country.issued()], "origin", coords=["time"])
    place = [degrees[3:4] for degrees in country.places]
    listed = field.at_stations([country.guidance], both).at(both["quantiles"], *place)
    for number in range(2):
        one = both.isel(origin=number)
        mapped = field.on_maps([country.guidance], one).at(one["quantiles"], *place)
        np.testing.assert_allclose(listed[number], mapped, rtol=1e-5)
        assert not np.allclose(mapped, field.at(one["quantiles"], *place), rtol=0.01)


def test_a_forecaster_follows_the_drift_at_listed_stations_and_on_its_map(country):
    readings = country.readings.where(country.readings["station"] != "S3")
    target = replace(TARGET, models=("persistence",))
    forecaster = Forecaster.fit(readings, target, country.guidance)
    assert "drift_used" in [note.code for note in forecaster.notes]
    issued = forecaster.issue(readings, country.times[NOW], guidance=country.guidance)
    one, place = issued.isel(origin=0), [degrees[3:4] for degrees in country.places]
    mapped = forecaster.field.on_maps([country.guidance], one).at(one["quantiles"], *place)
    np.testing.assert_allclose(one["quantiles"][:, 3], mapped[:, 0], rtol=1e-4)
    shaped, plain = (forecaster.grid(issued, g, resolution="4km") for g in (country.guidance, ()))
    assert np.abs(shaped["median"] / plain["median"] - 1).max() > 0.1


def spoilt(guidance, runs, by=np.nan):
    maps = guidance.maps.copy(deep=True)
    maps["pm"][runs] = maps["pm"][runs].values[..., ::-1] * by
    return replace(guidance, maps=maps)


def test_a_run_that_is_not_yet_usable_is_not_seen(country):
    newest = NOW // 12
    ahead = country.mapped(BETWEEN, spoilt(country.guidance, slice(newest + 1, None), 2))
    np.testing.assert_array_equal(ahead, country.mapped(BETWEEN))
    wrong = spoilt(country.guidance, newest, 2)
    assert not np.allclose(country.mapped(BETWEEN, wrong), ahead, rtol=0.01)

    came = np.where(np.arange(newest + 2) == newest, country.times[NOW + 1], np.datetime64("NaT"))
    late = replace(wrong, runs=wrong.runs.assign_coords(usable=("run", came)))
    absent = country.mapped(BETWEEN, spoilt(country.guidance, newest))
    np.testing.assert_array_equal(country.mapped(BETWEEN, late), absent)
    # The run before reaches the first lead, and no further.
    np.testing.assert_allclose(absent[0], ahead[0])
    np.testing.assert_array_equal(absent[1:], country.unguided(BETWEEN)[1:])


def test_with_no_usable_field_the_map_is_as_without_and_says_so(country):
    for guidance in ([spoilt(country.guidance, slice(None))], []):
        field = country.field.on_maps(guidance, issued := country.issued())
        assert [note.code for note in field.notes] == ["drift_no_run"]
        grids = [forecast_grid(f, issued, Grid(resolution="4km")) for f in (field, country.plain)]
        xr.testing.assert_identical(*grids)


def test_a_mask_leaves_no_seam_and_no_gap(country):
    maps = country.guidance.maps.where(country.guidance.maps["x"] < -3.69)
    line = np.full(2001, 40.41), np.linspace(-4.0, -3.6, 2001)
    added = np.log(country.mapped(line, replace(country.guidance, maps=maps)))
    added = (added - np.log(country.unguided(line)))[..., MEDIAN]
    assert (added[:, (line[1] > -3.679) | (line[1] < -3.921)] == 0).all()
    assert np.abs(np.diff(added)).max() < 0.03 * np.abs(added).max()


def test_a_wild_cell_moves_the_map_only_so_far(country):
    maps = country.guidance.maps.copy(deep=True)
    maps["pm"][..., 10, 10] = 1e20
    wild = country.mapped(BETWEEN, replace(country.guidance, maps=maps))
    assert np.isfinite(wild).all() and wild.max() < 10 * country.unguided(BETWEEN).max()


def test_the_drift_is_saved_with_the_field(country, tmp_path):
    country.field.on_maps([country.guidance], issued := country.issued()).save(tmp_path / "f.npz")
    field = Field.load(tmp_path / "f.npz").on_maps([country.guidance], issued)
    np.testing.assert_array_equal(field.at(issued["quantiles"], *BETWEEN), country.mapped(BETWEEN))
