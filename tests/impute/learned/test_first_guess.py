import numpy as np
from scipy.signal import lfilter

from fdcore.impute.learned.first_guess import FirstGuess
from fdcore.impute.learned.var import VarModel
from fdcore.series.calendar import Calendar
from tests.synthetic import as_readings, hourly_target


def test_the_guess_follows_an_instrument_that_drifts():
    rng, steps = np.random.default_rng(0), np.arange(3000)
    shared = np.exp(lfilter([0.1], [1, -0.95], rng.normal(size=(3000, 1)), axis=0))
    truth = 10 * shared + rng.normal(0, 0.3, (3000, 5))
    truth[:, 0] *= 1 + 0.3 * np.sin(steps / 400)
    values, hidden = truth.copy(), steps % 200 > 150
    values[hidden, 0] = np.nan
    target = hourly_target(cycles=())
    calendar = Calendar.of(as_readings(values)["time"].values, target)
    first = FirstGuess.of(values, calendar, target, rng)
    mean = np.nanmean(values, axis=0)
    steady = mean + VarModel.fit(values - mean, rng).mean
    ours, theirs = (np.abs(guess - truth)[hidden, 0].mean() for guess in (first.mean, steady))
    assert ours < 0.85 * theirs
    np.testing.assert_allclose(first.mean[~hidden], truth[~hidden])
