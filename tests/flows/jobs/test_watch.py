import json

import numpy as np
import pytest

from fdflows.cli import main
from tests.analyses.watch.districts import flows, readings_of

AT = 30 * 24 + 9  # the reading of 10:00 on 31 January
NAMES = ["<b>North</b>", "Port", "Hill"]
CONFIG = """\
name = "town"
preset = "water-flow"

[[sources]]
kind = "files"
path = "scada.csv"
layout = "wide"
time = "time"
variable = "flow"
"""


def export(folder, rows=None, more=""):
    """North leaks 4 L/s for two days, Port is repaired, and Hill's meter is at zero."""
    values = flows(45, 3)
    values[AT : AT + 48, 0] += 4
    values[AT - 200 :, 1] -= 4
    values[AT - 100 :, 2] = 0
    table = readings_of(values[:rows])["flow"].to_pandas().set_axis(NAMES, axis=1)
    table.to_csv(folder / "scada.csv", date_format="%Y-%m-%dT%H:%M:%SZ")
    (folder / "network.toml").write_text(CONFIG + more)


def watch(folder, *options):
    output = folder / "events.json"
    status = main(["watch", str(folder / "network.toml"), "-o", str(output), *options])
    return json.loads(output.read_text()) if status == 0 else status


def test_a_leak_goes_out_once_and_its_end_once_and_a_replay_agrees(tmp_path, webhook, capsys):
    for rows, sent in [(AT, 0), (AT + 4, 1), (AT + 5, 1), (AT + 70, 2), (None, 2)]:
        export(tmp_path, rows)
        events = watch(tmp_path)
        assert len(webhook.messages) == sent
    assert "so far" in webhook.messages[0]["message"]
    assert "ended" in webhook.messages[1]["message"]
    progress = capsys.readouterr().err
    assert progress.count("learning from the whole record") == 1
    assert "Hill is not watched: its meter seems dead" in progress

    (tmp_path / "town/state/watch-flow.npz").write_bytes(b"damaged")
    assert watch(tmp_path) == events
    assert watch(tmp_path, "--start", "2024-01-20") == events
    assert len(webhook.messages) == 2
    (leak,) = events
    assert (leak["station"], leak["kind"], leak["start"]) == (
        NAMES[0],
        "leak",
        "2024-01-31T10:00:00Z",
    )
    assert leak["volume"] == pytest.approx(4 * 3.6 * 48, rel=0.1)
    page = (tmp_path / "events.html").read_text()
    assert "&lt;b&gt;North" in page
    assert NAMES[0] not in page
    assert page.count("<img") == 4


def test_a_replay_tells_nobody_and_gives_the_volume_whatever_the_units(tmp_path, webhook):
    export(tmp_path, more='[variables.flow]\nunits = "m3/h"\n[watch]\nstations = ["<b>North</b>"]')
    (leak,) = watch(tmp_path, "--end", "2024-02-01T09:00")
    assert (leak["status"], leak["end"]) == ("open", None)
    assert leak["volume"] == pytest.approx(4 * 24, rel=0.1)
    assert webhook.messages == []
    assert not list(tmp_path.glob("town/state/watch*"))


@pytest.mark.parametrize(
    ("rows", "options", "more", "words"),
    [
        (240, [], "", "more than 14 days"),
        (480, ["--start", "2023-12-01"], "", "no history before --start"),
        (480, ["--start", "2025-01-01"], "", "no readings in that period"),
        (480, ["--start", "2024-01-20", "--end", "2024-01-19"], "", "swap them"),
        (480, ["--method", "step"], "", "did you mean 'steps'"),
        (480, [], '[watch]\npressure = "head"', "unknown variable 'head'"),
        (480, [], '[watch]\nstations = ["Prt"]', "did you mean 'Port'"),
    ],
)
def test_bad_input_says_what_is_needed(tmp_path, capsys, rows, options, more, words):
    export(tmp_path, rows, more)
    assert watch(tmp_path, *options) == 2
    assert words in capsys.readouterr().err


def test_one_gauge_under_its_own_name_serves_every_district(tmp_path):
    source = (
        CONFIG[CONFIG.index("[[sources]]") :].replace("scada", "gauge").replace("flow", "pressure")
    )
    export(tmp_path, more=f'{source}[variables.flow]\n[variables.pressure]\nrole = "covariate"')
    bars = np.random.default_rng(0).normal(4, 0.02, 45 * 24)
    bars[AT : AT + 48] -= 0.3
    table = readings_of(bars)["flow"].to_pandas().set_axis(["Tower"], axis=1)
    table.to_csv(tmp_path / "gauge.csv", date_format="%Y-%m-%dT%H:%M:%SZ")
    (leak,) = watch(tmp_path)
    assert leak["pressure_fell"]
