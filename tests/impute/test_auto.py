import numpy as np

from fdcore.impute import arima, fill_gaps, learned
from tests.synthetic import city, hourly_target


def broken(*_, **__):
    raise RuntimeError("out of order")


def test_a_filler_that_fails_costs_only_itself_and_is_named(monkeypatch):
    monkeypatch.setattr(arima, "fill", broken)
    result = fill_gaps(city(days=14), hourly_target())
    assert np.isfinite(result["pm25"]).all()
    assert "arima failed and was left out: RuntimeError: out of order" in result.notes
    assert result.notes[-1].startswith("filled by") and "arima" not in result.notes[-1]


def test_only_a_long_record_pays_for_the_learning(monkeypatch):
    monkeypatch.setattr(learned, "fill", broken)
    short, long = (fill_gaps(city(days, 2), hourly_target()).notes for days in (30, 90))
    assert "learned" not in " ".join(short) and "learned failed" in " ".join(long)
