import dataclasses

from fdcore.alerts.notices import send_run_alerts
from fdcore.notes import Note
from tests.alerts.webhook import listening
from tests.products.runs import THRESHOLDS, network, small_run


def test_a_lost_variable_and_a_damaged_file_are_sent_without_server_paths(tmp_path, monkeypatch):
    damaged = tmp_path / "archive" / "set-aside" / "2024-01.nc"
    damaged.parent.mkdir(parents=True)
    damaged.touch()
    run = dataclasses.replace(
        small_run(),
        network=network(variables={"pm25": {"thresholds": THRESHOLDS}, "o3": {}}),
        warnings=[
            Note("not_forecast", "o3").because(OSError(f"cannot read {tmp_path}/state/o3.npz")),
            Note("report_without_map", "o3").because(ValueError("another matter")),
        ],
    )
    with listening() as hook:
        monkeypatch.setenv("FDCAST_ALERT_URLS", hook.url)
        assert send_run_alerts(run, tmp_path) == []
        lines = hook.take()
    assert "Ozone is not forecast: OSError: cannot read o3.npz" in lines
    text = "\n".join(lines)
    assert "set aside as archive/set-aside/2024-01.nc" in text and str(tmp_path) not in text
    assert "PM2.5 at 东四 is already above 20 µg/m³" in text
