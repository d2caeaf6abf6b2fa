import json

import pytest

from fdcore.alerts.ledger import acknowledge, open_alerts
from fdcore.alerts.notices import send_run_alerts
from fdcore.alerts.tracking import with_open_alerts
from fdcore.products.report.pages.forecast import write_report
from tests.alerts.webhook import listening
from tests.outlook.test_exceedances import alerts_of, limited, with_chances
from tests.products.runs import changed, small_run
from tests.synthetic import HOUR

ONCE, TWICE = [0.9, 0.9, 0, 0, 0, 0], [0.9, 0.9, 0, 0, 0.9, 0]


@pytest.fixture
def hook(monkeypatch):
    with listening() as hook:
        monkeypatch.setenv("FDCAST_ALERT_URLS", hook.url)
        yield hook


@pytest.fixture
def issue(tmp_path):
    def issue(chances, peak=30, later=0, **threshold):
        run = limited(with_chances(small_run(), chances, [peak] * 6), **threshold)
        run = with_open_alerts(changed(run, issued=run.issued + later * HOUR), tmp_path)
        assert send_run_alerts(run, tmp_path) == []
        return run

    return issue


def of_007(lines):
    return [line for line in lines if "007" in line]


def test_an_id_lasts_for_the_episode_without_any_address(issue, tmp_path, monkeypatch):
    monkeypatch.delenv("FDCAST_ALERT_URLS", raising=False)
    ids = []
    for hour, chance in enumerate((0.9, 0.4, 0.8, 0.1, 0.9)):
        published = [each.id for each in issue([chance] * 6, later=hour).exceedances]
        ids.append([each["id"] for each in open_alerts(tmp_path) if each["kind"] == "threshold"])
        assert published == (ids[-1] if chance > 0.5 else [])
    assert ids[0] == ids[1] == ids[2] != ids[4] and ids[3] == [] and len(ids[4]) == 1


def test_the_clearing_chance_follows_warn_at(issue, hook):
    told = []
    for chance in (0.15, 0.25, 0.15, 0.1):
        issue([chance] * 6, warn_at=0.2)
        told.append(len(of_007(hook.take())))
    assert told == [0, 1, 0, 1]


@pytest.mark.parametrize(("chances", "peak"), [(ONCE, 45), (TWICE, 30)])
def test_an_acknowledgement_lasts_until_it_gets_worse(issue, hook, tmp_path, chances, peak):
    (alert,) = issue(ONCE).exceedances
    assert f"[{alert.id}]" in json.dumps(hook.messages) and hook.take()
    acknowledge(tmp_path, alert.id.upper(), "seen", false=False)
    assert issue(ONCE, peak=33).exceedances[0].acknowledged["note"] == "seen"
    assert hook.take() == []
    (worse,) = issue(chances, peak).exceedances
    assert (worse.id, worse.acknowledged) == (alert.id, None)
    (line,) = hook.take()
    assert line.startswith("WORSE since it was acknowledged: PM2.5 at 007")


def test_a_false_alarm_does_not_hide_the_next_and_its_note_stays_text(issue, tmp_path, hook):
    note = '<script>alert("x")</script> {0}'
    acknowledge(tmp_path, issue(ONCE).exceedances[0].id, note, false=True)
    run = issue(ONCE)
    assert alerts_of(run, tmp_path)[0]["acknowledged"]["note"] == note
    assert write_report(run, tmp_path / "report.html") == []
    page = (tmp_path / "report.html").read_text("utf-8")
    assert "marked false" in page and "&lt;script&gt;alert(&#34;x&#34;)" in page
    assert run.exceedances[0].id in page and note not in page
    issue([0] * 6)
    assert issue(ONCE).exceedances[0].acknowledged is None


def test_an_estimate_clears_on_a_new_reading_even_if_readings_always_come_late(tmp_path):
    def states(chance, later, age):
        run = limited(with_chances(small_run(), [chance] * 6))
        forecast, own = run.forecasts["pm25"], run.readings["station"] != "007"
        ages = (0 * forecast["age"] + age).where(own, float("inf"))
        basis = forecast["basis"].where(own, "neighbours")
        forecasts = {"pm25": forecast.assign(basis=basis, age=ages, missed=ages)}
        run = changed(run, forecasts=forecasts, issued=run.issued + later * HOUR)
        send_run_alerts(run := with_open_alerts(run, tmp_path), tmp_path)
        return [each.state for each in run.exceedances]

    assert [states(0.9, 0, 1), states(0.1, 1, 2), states(0.1, 2, 1)] == [["expected"], ["held"], []]
