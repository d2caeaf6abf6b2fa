import numpy as np

from fdcore.impute.learned.correction import _TREE_PARAMS, Correction, TrainingSet
from tests.synthetic import hourly_target


def test_the_correction_learns_a_rule_of_each_station_and_the_size_of_what_is_left(monkeypatch):
    rng = np.random.default_rng(0)
    features, stations = rng.normal(size=(60_000, 4)).astype("f"), rng.integers(2, size=60_000)
    features[:, 3] = stations
    rule = features[:, 0] * np.where(stations, 1, -0.5)
    error = rule + rng.normal(0, np.where(features[:, 1] > 0, 1.0, 0.5))
    data = TrainingSet(
        features, error, np.ones(60_000), np.arange(60_000), stations, np.ones(60_000)
    )
    monkeypatch.setitem(_TREE_PARAMS, "colsample_bytree", 1.0)  # its share is meant for a hundred
    correction = Correction.fit(data, 2, hourly_target())
    predicted, size = correction.predict(features, stations, data.shrinkage)
    assert correction.mlp_share > 0 and np.abs(predicted - rule).mean() < 0.15
    for rows in (features[:, 1] > 0, features[:, 1] <= 0):
        assert 0.87 < np.mean((np.abs(predicted - error) < size)[rows]) < 0.93
