import io

import numpy as np
import pandas as pd
import pytest

from fdcore.curves.detectors import DETECTORS
from fdflows.cli import main
from tests.curves.odd_curves import ordinary_curves
from tests.flows.towns import write_town
from tests.synthetic import as_readings

HOSTILE = "=<script>alert(1)</script>"


@pytest.fixture(scope="module")
def config(tmp_path_factory):
    """From 1 January. The first station is high all of 17 January; the second has three days."""
    values = ordinary_curves(2 * 42, np.random.default_rng(0)).reshape(2, 42, 24)
    values[0, 16] += 9
    values[1, 3:] = np.nan
    readings = as_readings(values.reshape(2, -1).T, start="2024-01-01 00:00")
    readings = readings.assign_coords(station=[HOSTILE, "Newcomer"])
    return write_town(tmp_path_factory.mktemp("outliers"), readings)


def test_the_odd_day_is_printed_kept_and_drawn_and_the_unusable_station_named(config, capsys):
    assert main(["outliers", str(config)]) == 0
    out, err = capsys.readouterr()
    table = pd.read_csv(io.StringIO(out))
    assert list(table) == ["station", "date", "kind", "score"]
    assert table.loc[table["score"].idxmax()].tolist()[:3] == [f"'{HOSTILE}", "2024-01-17", "shift"]
    assert "skipped Newcomer: it needs 10 days" in err
    folder = config.parent / "town" / "outliers"
    assert (folder / "pm25.csv").read_text() == out
    page = (folder / "pm25.html").read_text()
    assert "Wed 17 Jan 2024, shift" in page and "skipped Newcomer" in page
    assert page.count("data:image/svg+xml") == 2 and "<script>" not in page


def test_one_detector_on_the_night_writes_where_it_is_told(config, tmp_path):
    options = ["--method", "lrt", "--window", "22:00-06:00", "-o", str(tmp_path / "night.csv")]
    assert main(["outliers", str(config), *options]) == 0
    assert "2024-01-17" in (tmp_path / "night.csv").read_text()
    assert "22:00 to 06:00" in (tmp_path / "night.html").read_text()


def test_without_an_odd_day_there_is_still_a_header_and_a_page(tmp_path, capsys):
    config = write_town(tmp_path, as_readings(np.tile(np.arange(5.0, 29), 20)))
    assert main(["outliers", str(config)]) == 0
    assert capsys.readouterr().out == "station,date,kind,score\n"
    assert "None of 15" in (tmp_path / "town" / "outliers" / "pm25.html").read_text()


@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        (["--method", "lrts"], "did you mean 'lrt'"),
        (["--window", "night"], "like 00:00-06:00"),
        (["--window", "02:00-03:00"], "needs 3 readings"),
        (["--variable", "pm2"], "did you mean 'pm25'"),
        (["-o", "."], "is a folder"),
        (["-o", "days.html"], "where the page goes"),
    ],
)
def test_bad_options_exit_2_and_print_no_table(config, capsys, options, complaint):
    assert main(["outliers", str(config), *options]) == 2
    out, err = capsys.readouterr()
    assert complaint in err and not out


def test_the_help_names_every_detector(capsys):
    with pytest.raises(SystemExit):
        main(["outliers", "--help"])
    text = capsys.readouterr().out
    assert all(name in text for name in DETECTORS)
