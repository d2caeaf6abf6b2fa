"""No clock error and no run by hand mutes alerts or pins ``latest/``."""

import pandas as pd
import pytest

from fdcore.readings import present
from fdcore.workdir.runs import latest_issue, published_runs
from tests.flows.dropping import Town
from tests.synthetic import HOUR

pytestmark = pytest.mark.usefixtures("lean")


def _town(folder, behind=None):
    """With ``behind``, its readings end that many hours before the wall clock."""
    town = Town(folder, days=10)
    if behind is not None:
        next(town.drop.iterdir()).unlink()
        shift = present.now().floor("h") - behind * HOUR - town.now
        town.table.index, town.now = town.table.index + shift, town.now + shift
        town.deliver(town.table.index[0], town.now)
    return town


def _episode(town):
    town.table.loc[town.now + HOUR :] += 400
    town.advance(4)


def _at(time):
    return "--at", f"{time:%Y-%m-%dT%H:%MZ}"


def _alerted(webhook):
    return any("above 150" in line for line in webhook.take())


@pytest.mark.parametrize(("behind", "stations"), [(4, 1), (4, 3), (None, 1), (None, 3)])
def test_an_episode_after_a_reading_stamped_20_hours_ahead(tmp_path, webhook, behind, stations):
    town = _town(tmp_path, behind)
    stray = town.table.loc[[town.now + 20 * HOUR]].iloc[:, :stations]
    stray.to_csv(town.drop / "stray.csv", date_format="%Y-%m-%dT%H:%MZ")
    town.run()
    assert not _alerted(webhook)
    _episode(town)
    record = town.run()
    assert latest_issue(town.workdir) == town.now and _alerted(webhook)
    assert "stamped ahead of the clock or of the other stations" in str(record["warnings"])


@pytest.mark.parametrize("behind", [4, None])
def test_an_episode_after_a_run_for_a_future_time(tmp_path, webhook, behind):
    town = _town(tmp_path, behind)
    town.run()
    town.run(*_at(town.now + 20 * HOUR))
    assert latest_issue(town.workdir) == town.now + (0 if behind else 20) * HOUR
    _episode(town)
    town.run()
    assert latest_issue(town.workdir) == town.now and _alerted(webhook)


def test_a_clock_that_was_a_year_ahead_pins_nothing_and_prunes_nothing(
    tmp_path, webhook, monkeypatch
):
    town = _town(tmp_path, behind=4)
    town.run_on_schedule()
    wrong = town.now + pd.Timedelta(days=365)
    with monkeypatch.context() as patch:
        patch.setattr(present, "now", lambda: wrong + HOUR / 2)
        town.run_on_schedule(wrong)
    assert latest_issue(town.workdir) == wrong and len(published_runs(town.workdir)) == 2
    _episode(town)
    town.run_on_schedule()
    assert latest_issue(town.workdir) == town.now and _alerted(webhook)


def test_the_service_follows_the_network_while_its_own_clock_is_behind(
    tmp_path, webhook, monkeypatch
):
    town = _town(tmp_path)
    _episode(town)
    monkeypatch.setattr(present, "now", lambda: town.now - 19.5 * HOUR)
    record = town.run_on_schedule(town.now - 20 * HOUR)
    assert latest_issue(town.workdir) == town.now and _alerted(webhook)
    assert "ahead of this machine's clock" in str(record["warnings"])


def test_beside_the_service_a_run_by_hand_alerts_and_a_replay_does_not(tmp_path, webhook):
    town = _town(tmp_path, behind=5)
    calm, hour = town.now, town.now + 5 * HOUR
    town.run_on_schedule(hour)
    _episode(town)
    town.run()
    assert latest_issue(town.workdir) == hour and _alerted(webhook)
    town.run(*_at(calm))
    assert latest_issue(town.workdir) == hour and not webhook.take()


def test_a_run_is_issued_after_the_last_readings_even_if_all_are_over_the_range(tmp_path):
    town = _town(tmp_path)
    town.table.loc[town.now + HOUR :] = 5000
    town.advance(2)
    town.run()
    assert latest_issue(town.workdir) == town.now


def test_a_replay_of_a_live_networks_past_alerts_nobody_even_as_the_first_run(tmp_path, webhook):
    town = _town(tmp_path, behind=30)
    _episode(town)
    then = town.now
    town.advance(24)
    assert town.run(*_at(then))["alerts"] and not webhook.take()
