from unittest.mock import Mock

import pytest


def test_an_outage_whose_error_has_no_message_is_named_by_its_kind(monkeypatch):
    from fdflows.service import runner  # late, since Prefect reads its settings as it is imported

    monkeypatch.setattr(runner, "POLL", 0)
    monkeypatch.setattr(runner, "log", log := Mock())
    with pytest.raises(KeyboardInterrupt):
        runner.Runner(Mock(), []).serve(Mock(side_effect=[TimeoutError(), KeyboardInterrupt()]))
    assert "does not answer (TimeoutError)" in log.warning.call_args.args[1]
