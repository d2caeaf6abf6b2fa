import numpy as np
import pandas as pd
import pytest

from fdcore.errors import InputError
from fdcore.impute.missforest import missforest


def test_missforest_fills_a_mixed_table_and_knows_its_errors():
    rng = np.random.default_rng(0)
    x = rng.uniform(-2, 2, 800)
    kind = np.where((x > 0) ^ (rng.random(800) < 0.1), "east", "west")
    truth = pd.DataFrame({"x": x, "bent": x**2 + rng.normal(0, 0.3, 800), "kind": kind})
    gaps = np.arange(800)[:, None] % 5 == [-1, 0, 1]
    result = missforest(truth.mask(gaps), trees=30)
    pd.testing.assert_frame_equal(result.table.mask(gaps), truth.mask(gaps))
    squares = np.mean((result.table["bent"] - truth["bent"])[gaps[:, 1]] ** 2)
    wrong = np.mean((result.table["kind"] != kind)[gaps[:, 2]])
    assert squares < 2 * 0.3**2 and wrong < 2 * 0.1
    assert result.errors["bent"] == pytest.approx(squares, rel=0.35)
    assert result.wrong_classes == pytest.approx(wrong, abs=0.06)
    numbers = truth.mask(gaps)[["x", "bent"]].to_numpy()
    assert result.nrmse**2 * np.nanvar(numbers) == pytest.approx(result.errors.iloc[:2].mean())
    assert 1 <= result.rounds < 10


def test_missforest_names_a_column_that_it_cannot_use():
    with pytest.raises(InputError, match="column 'when' holds datetime"):
        missforest(pd.DataFrame({"when": pd.date_range("2024", periods=9), "x": 1.0}))
