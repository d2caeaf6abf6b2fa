"""Models, alerts and leaks that a release stored, opened in a process that has imported nothing.

Each archive was written by the release of its format. ``models/`` holds a forecaster with every
model, two of sunshine, and each model alone, beside what they forecast then. From format 2 on,
one has guidance and a daily limit.
"""

import hashlib
import json
import subprocess
import sys
import tarfile
from pathlib import Path

import pytest

from fdcore.alerts.ledger import open_alerts
from tests.alerts.webhook import listening
from tests.guidance.sites import Site

HERE = Path(__file__).parent


def releases(folder):
    return pytest.mark.parametrize(
        "release", sorted((HERE / folder).glob("*.tar.gz")), ids=lambda path: path.name
    )


def unpack(release, folder):
    with tarfile.open(release) as packed:
        packed.extractall(folder, filter="data")


def python(*arguments, cwd):
    done = subprocess.run([sys.executable, *arguments], cwd=cwd, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stderr


@releases("models")
@pytest.mark.parametrize(("pattern", "count"), [("forecaster*", 3), ("[!f]*", 14)])
def test_saved_models_forecast_what_they_did(release, pattern, count, tmp_path):
    unpack(release, tmp_path)
    saved = sorted(path for path in tmp_path.glob(f"{pattern}.npz") if len(path.suffixes) == 1)
    assert len(saved) >= count
    python(HERE / "forecast_again.py", *saved, cwd=tmp_path)


@releases("guidance")
def test_stored_runs_keep_their_values_versions_and_arrivals(release, tmp_path):
    site = Site(tmp_path)
    unpack(release, tmp_path)
    expected = {
        ("Norte", run, lead, "o3"): value
        for run, value in {-24: 31.5, 0: 28, 24: 40}.items()
        for lead in (1, 12, 24)
    }
    assert site.stored() == expected | {("Norte", 24, 24, "o3"): 44}
    assert site.usable() == {-24: -19, 0: 5, 24: 34}
    before_the_correction = site.load(33).runs["o3"]
    assert before_the_correction[-1, -1, 0] == 40 and before_the_correction.attrs["units"] == "ppb"


@releases("alerting")
def test_standing_alerts_and_an_open_leak_are_not_told_again_but_clear(
    release, tmp_path, monkeypatch
):
    unpack(release, tmp_path)
    ledger = tmp_path / "town/state/alerts.json"

    def go_on(readings):
        (tmp_path / readings).rename(tmp_path / "drop" / readings)
        commands = (["run", "--direct"], ["watch", "-o", "events.json"])
        return "".join(python("-m", "fdflows", *c, "network.toml", cwd=tmp_path) for c in commands)

    with listening() as hook:
        # The ledger knows an address by its digest, and this one has another port.
        (told,) = json.loads(ledger.read_text())["topics"]["silent"]["flow/Hill"]["told"]
        digest = hashlib.sha256(hook.url.encode()).hexdigest()[:8]
        ledger.write_text(ledger.read_text().replace(told, digest))
        monkeypatch.setenv("FDCAST_ALERT_URLS", hook.url)

        def marks():
            return {a["id"]: a["acknowledged"] for a in open_alerts(tmp_path / "town")}

        before, progress = marks(), go_on("next-hour.csv")
        assert hook.take() == [] and marks() == before and len(before) == 5
        assert "cannot be read" not in progress
        assert "whole record" not in progress  # the detector goes on from where it was
        (leak,) = json.loads((tmp_path / "events.json").read_text())
        assert (leak["start"], leak["status"]) == ("2024-01-31T10:00:00Z", "open")
        assert leak["id"] in before

        go_on("next-days.csv")
        told = " ".join(hook.take())
    assert "Hill is sending Flow again" in told
    assert "Suspected leak at North from Wed 31 Jan 2024 10:00 (UTC) ended" in told
