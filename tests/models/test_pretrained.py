import os
import subprocess
import sys
from importlib.util import find_spec
from types import SimpleNamespace

import numpy as np
import pytest

from fdcore.blend import Blend
from fdcore.errors import InputError
from fdcore.models import pretrained
from fdcore.models.base.contract import window_for
from fdcore.models.climatology import Climatology
from fdcore.models.pretrained import CONTEXT, FOLDER_VARIABLE, Pretrained
from fdcore.numerics.quantiles import MEDIAN, covered
from fdcore.numerics.solar import clear_sky
from tests.synthetic import HOUR, as_readings, city, hourly_target

READINGS = city(days=20, stations=3)
TIMES = READINGS["time"].values
TARGET = hourly_target(horizon=6, models=("persistence", "pretrained"))


def quantiles_of(readings, origins, target=TARGET):
    model = Pretrained.fit(readings.sel(time=slice(None, np.min(origins))), target)
    return model.predict_quantiles(*window_for(readings, origins, target, model.memory))


@pytest.fixture
def hub(monkeypatch, tmp_path):
    """A hub whose cache is ``tmp_path``, and which is down until it is given ``weights``."""

    def snapshot_download(name, allow_patterns):
        fake.downloads += 1
        if fake.weights is None:
            raise ConnectionError
        for file in allow_patterns:
            (tmp_path / file).write_bytes(fake.weights)
        return str(tmp_path)

    def try_to_load_from_cache(name, file):
        return str(tmp_path / file) if (tmp_path / file).exists() else None

    fake = SimpleNamespace(
        downloads=0,
        weights=None,
        snapshot_download=snapshot_download,
        try_to_load_from_cache=try_to_load_from_cache,
    )
    monkeypatch.setitem(sys.modules, "huggingface_hub", fake)
    return fake


def test_stations_go_in_together_transformed_with_gaps_as_gaps(chronos):
    readings = city(days=100, stations=3)
    readings["pm25"][-CONTEXT:, 1] = np.nan
    quantiles = quantiles_of(readings, readings["time"].values[-1])
    (task,) = chronos.tasks
    values = readings["pm25"].values
    logs = np.log(values[-CONTEXT:, [0, 2]] + 0.1 * np.nanmean(values))
    np.testing.assert_allclose(task["target"].T, logs - np.nanmean(logs, axis=0), atol=1e-5)
    assert np.isfinite(quantiles).all(axis=(0, 1, 3)).tolist() == [True, False, True]


def test_it_is_told_of_a_holiday_ahead(chronos):
    target = hourly_target(horizon=48, cycles=("day", "week"), country="US")
    quantiles_of(READINGS, np.datetime64("2024-01-15"), target)  # Martin Luther King Day begins
    assert chronos.tasks[0]["future_covariates"]["kind_of_day"].tolist() == [2] * 24 + [0] * 24


def test_the_night_is_a_gap_going_in_and_zero_coming_out(chronos):
    readings = as_readings(np.zeros((480, 2)))
    sky = clear_sky(TIMES, HOUR, readings["lat"].values, readings["lon"].values)
    readings["pm25"][:] = 0.7 * sky
    quantiles = quantiles_of(readings, TIMES[-25], hourly_target(transform="clear_sky"))
    np.testing.assert_array_equal(np.isnan(chronos.tasks[0]["target"].T), sky[:-24] == 0)
    np.testing.assert_array_equal(quantiles[0].max(axis=-1) == 0, sky[-24:] == 0)


def test_small_changes_at_a_high_level_survive_single_precision():
    readings = as_readings(1e9 + np.tile([0.0, 1.0], 100))
    origin, target = readings["time"].values[-1], hourly_target(transform="none", cycles=())
    np.testing.assert_allclose(
        quantiles_of(readings, origin, target)[..., MEDIAN] - 1e9, 1, atol=0.2
    )


def test_without_the_extra_the_cure_is_named_and_the_blend_does_without(monkeypatch):
    monkeypatch.setattr(pretrained, "find_spec", lambda name: None)
    with pytest.raises(InputError, match=r'pip install "fdcast\[pretrained\]".*CPU'):
        Pretrained.check_installed()
    blend = Blend.fit(READINGS, TARGET)
    assert blend.names == ("persistence",) and "fdcast[pretrained]" in blend.notes[0]


def test_a_hub_that_is_down_costs_only_that_run_and_is_asked_until_it_has_answered(
    hub, chronos, monkeypatch
):
    monkeypatch.setattr(pretrained, "_pipeline", lambda: pretrained._folder(True) and chronos)
    blend = Blend.fit(READINGS, TARGET)
    down = blend.issue(READINGS, TIMES[-1])
    assert "could not be downloaded" in down.attrs["notes"][0]
    assert np.isfinite(down["quantiles"]).all()
    hub.weights = b"weights"
    for _ in range(2):
        assert np.isfinite(blend.issue(READINGS, TIMES[-1])["models"]).all()
    assert hub.downloads == 2


def test_a_folder_must_hold_the_weights_and_other_weights_are_another_revision(
    hub, monkeypatch, tmp_path
):
    model, folder = Pretrained.fit(READINGS, TARGET), tmp_path / "own"
    monkeypatch.setenv(FOLDER_VARIABLE, str(folder))
    with pytest.raises(InputError, match=r"own, which lacks config\.json"):
        Pretrained.check_installed()
    folder.mkdir()
    (folder / "config.json").touch()
    revisions = set()
    for weights in (b"some weights", b"others"):
        (folder / "model.safetensors").write_bytes(weights)
        revisions.add(model.revision)
    assert len(revisions) == 2 and pretrained._folder(True) == folder and hub.downloads == 0


def test_importing_the_model_does_not_import_torch():
    code = "import sys, fdcore.models.pretrained; sys.exit('torch' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


@pytest.mark.skipif(
    not (os.environ.get("CI") or find_spec("chronos")), reason="needs the extra `pretrained`"
)
def test_the_real_weights_beat_climatology_with_an_honest_band(monkeypatch):
    monkeypatch.undo()
    origins, target = TIMES[300:-6:19], hourly_target(horizon=6)
    quantiles = quantiles_of(READINGS, origins, target)
    baseline = Climatology.fit(READINGS.isel(time=slice(301)), target).forecast(READINGS, origins)
    observed = READINGS["pm25"].sel(time=baseline["time"]).values
    error = np.nanmean(np.abs(quantiles[..., MEDIAN] - observed))
    assert error < 0.8 * np.nanmean(np.abs(baseline.values - observed))
    assert 0.75 < np.nanmean(covered(quantiles[..., 0], quantiles[..., -1], observed)) < 0.99
