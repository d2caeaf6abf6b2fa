import numpy as np
import pytest

from fdcore.models import pretrained
from fdcore.series.rolling import last_observed


class FakeChronos:
    """Takes and gives what ``Chronos2Pipeline`` does: the newest value, moved by climatology."""

    def __init__(self):
        self.tasks = []

    def predict_quantiles(self, inputs, prediction_length, quantile_levels):
        (task,) = inputs
        self.tasks.append(task)
        newest = last_observed(task["target"].T.astype(float))[0][-1]
        past, future = (task[f"{when}_covariates"]["climatology"] for when in ("past", "future"))
        assert (len(past), len(future)) == (task["target"].shape[1], prediction_length)
        medians = newest[:, None] + np.nan_to_num(future - past[-1])
        return [medians[..., None] + 0.1 * (np.array(quantile_levels) - 0.5)], [medians]


@pytest.fixture(autouse=True)
def chronos(monkeypatch):
    """Stands in for the extra, so that every model's contract is tested without torch."""
    fake = FakeChronos()
    monkeypatch.setattr(pretrained, "find_spec", lambda name: True)
    monkeypatch.setattr(pretrained, "_pipeline", lambda: fake)
    monkeypatch.delenv(pretrained.FOLDER_VARIABLE, raising=False)
    return fake
