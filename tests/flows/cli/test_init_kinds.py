import numpy as np
import pandas as pd
import pytest
import xarray as xr

from fdflows.cli import main

from .test_init import init


@pytest.fixture
def station(tmp_path):
    rng, count = np.random.default_rng(0), 24 * 20
    columns = {
        "time": pd.date_range("2024-07-01", periods=count, freq="h"),
        "Lluvia (mm)": (rng.random(count) < 0.1) * rng.gamma(0.8, 3, count).round(1),
        "Wind direction": rng.choice(["NNW", "N", "NNE"], count),
        "Meter (m3)": 1000 + rng.normal(36, 2, count).cumsum().round(2),
        "Nitrate": [cell if cell > 5 else "<5" for cell in rng.normal(5, 1, count).round(1)],
    }
    pd.DataFrame(columns).to_csv(tmp_path / "norte.csv", index=False)
    return tmp_path / "norte.csv"


def test_init_recognises_each_kind_and_the_run_forecasts_it(station, tmp_path, capsys):
    settings = init(tmp_path, station, "--preset", "generic")
    kinds = {name: table.get("kind") for name, table in settings["variables"].items()}
    assert kinds == {
        "lluvia": "sum",
        "wind_direction": "direction",
        "meter": "counter",
        "nitrate": None,
    }
    assert settings["horizon"] == "48h" and "instrument's limits" in capsys.readouterr().out

    config = tmp_path / "network.toml"
    config.write_text(
        'models = ["persistence", "climatology"]\n' + config.read_text("utf-8"), "utf-8"
    )
    assert main(["run", str(config), "--direct"]) == 0
    with xr.open_dataset(tmp_path / settings["name"] / "latest/stations.nc") as forecast:
        assert forecast["meter"].attrs["units"] == "m3 h-1"
        assert forecast["meter"].values == pytest.approx(36, abs=3)
        assert np.cos(np.radians(forecast["wind_direction"])).min() > 0.95
        assert float(forecast["nitrate"].mean()) < 5


def test_read_gives_limits_and_compass_points(station, capsys):
    assert main(["read", str(station)]) == 0
    printed = capsys.readouterr().out
    assert ",Nitrate,<5\n" in printed and ",Wind direction,337.5\n" in printed
