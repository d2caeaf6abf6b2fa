import numpy as np

from fdcore.impute import arima, fill_gaps, learned
from fdcore.impute.masking import cut_like_gaps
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


def test_cut_gaps_keep_the_hours_and_the_outages_of_the_real_ones():
    rows = np.arange(24 * 60)
    gaps = np.tile(((rows % 24 >= 20) & (rows // 24 % 5 == 0))[:, None], 3)
    cut = cut_like_gaps(~gaps, gaps, 24, np.random.default_rng(0))
    assert cut.mean() > 0.05 and not (cut & gaps).any()
    assert set(rows[cut.any(axis=1)] % 24) == {20, 21, 22, 23}
    np.testing.assert_array_equal(cut.any(axis=1), cut.all(axis=1))
