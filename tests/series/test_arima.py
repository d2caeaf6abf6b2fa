import numpy as np
import pytest
from scipy.signal import lfilter
from statsmodels.tsa.statespace.sarimax import SARIMAX

from fdcore.errors import InputError, TooLittleData
from fdcore.series import arima_css
from fdcore.series.arima import Arima
from fdcore.series.arima_lags import Factor, Lags, dense
from fdcore.series.arima_orders import select_order

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning:statsmodels")


def lag(period, *coefficients):
    polynomial = np.zeros(period * len(coefficients) + 1)
    polynomial[::period] = [1, *coefficients]
    return polynomial


def simulate(steps, ar=(), ma=(), gaps=0.0, seed=0):
    """Through each factor in turn, so that it shares nothing with the code under test."""
    rng = np.random.default_rng(seed)
    series = rng.normal(size=steps)
    for polynomial in ma:
        series = lfilter(polynomial, [1], series)
    for polynomial in ar:
        series = lfilter([1], polynomial, series)
    series[30:][rng.random(steps - 30) < gaps] = np.nan
    return series


def peer(model, series):
    regular, *seasonal = model.order
    season = (0, 0, 0, 0)
    if seasonal:
        season = (seasonal[0].ar, seasonal[0].d, seasonal[0].ma, seasonal[0].period)
    p, q = regular.ar, regular.ma
    built = SARIMAX(series - model.mean, order=(p, regular.d, q), seasonal_order=season)
    return built, np.r_[model.ar[:p], model.ma[:q], model.ar[p:], model.ma[q:], model.variance]


CASES = {
    "arma": ([Factor(1, 2, 0, 1)], [lag(1, -1.1, 0.3)], [lag(1, 0.4)]),
    "integrated": ([Factor(1, 1, 1, 1)], [lag(1, -0.6), lag(1, -1)], [lag(1, 0.3)]),
    "seasonal": (
        [Factor(1, 1, 0, 1), Factor(6, 1, 1, 1)],
        [lag(1, -0.7), lag(6, -0.3), lag(6, -1)],
        [lag(1, 0.3), lag(6, -0.7)],
    ),
}


@pytest.mark.parametrize("gaps", [0, 0.15])
@pytest.mark.parametrize("case", CASES)
def test_the_exact_fit_agrees_with_statsmodels(case, gaps):
    order, ar, ma = CASES[case]
    series = simulate(400, ar, ma, gaps) + 5
    model = Arima.fit(series, order)
    built, parameters = peer(model, series)
    assert model.log_likelihood == pytest.approx(built.loglike(parameters), abs=1e-3)
    assert model.log_likelihood > built.fit(parameters, disp=False, cov_type="none").llf - 0.01
    expected = built.filter(parameters).forecast(12) + model.mean
    np.testing.assert_allclose(model.forecast(series, [399], 12)[0], expected, atol=1e-4)


def test_the_spread_agrees_with_statsmodels():
    order, ar, ma = CASES["seasonal"]
    series = simulate(400, ar, ma)
    model = Arima.fit(series, order)
    built, parameters = peer(model, series)
    expected = built.filter(parameters).get_forecast(15).se_mean
    np.testing.assert_allclose(model.spread(15), expected, rtol=1e-5)


@pytest.mark.parametrize("method", ["css", "robust"])
def test_three_factors_are_recovered_through_gaps(method):
    ar, ma = [lag(1, -0.7), lag(24, -0.4)], [lag(168, 0.3)]
    series = 2 * simulate(20_000, ar, ma, gaps=0.03) + 50
    model = Arima.fit(series, [Factor(ar=1), Factor(24, ar=1), Factor(168, ma=1)], method)
    np.testing.assert_allclose([*model.ar, *model.ma], [0.7, 0.4, 0.3], atol=0.03)
    assert model.mean == pytest.approx(50, abs=0.4)
    assert model.variance == pytest.approx(4, rel=0.06)


def test_a_season_of_2920_steps_is_recovered():
    years = np.random.default_rng(0).normal(size=(6, 2920))
    years[0] = 0  # as the conditional likelihood assumes
    changes = lfilter(lag(1, -0.2), lag(8, -0.3), (years[1:] - 0.53 * years[:-1]).ravel())
    series = np.cumsum(np.vstack([years[0], changes.reshape(5, 2920)]).cumsum(axis=0))
    model = Arima.fit(series, [Factor(1, d=1, ma=1), Factor(8, ar=1), Factor(2920, d=1, ma=1)])
    assert not model.exact
    np.testing.assert_allclose([*model.ar, *model.ma], [0.3, -0.2, -0.53], atol=0.03)


def test_the_robust_fit_is_not_misled_by_spikes():
    series = simulate(3000, [lag(1, -0.9)])
    series[::100] += 15
    robust, plain = (Arima.fit(series, [Factor(ar=1)], m).ar[0] for m in ("robust", "css"))
    assert abs(robust - 0.9) < abs(plain - 0.9) / 2


@pytest.mark.parametrize("d", [0, 1])
def test_the_slopes_of_the_shocks_equal_finite_differences(d):
    lags = Lags([Factor(1, 2, d, 1), Factor(4, 1, d, 2)])
    series = simulate(200, [lag(1, -0.5)], gaps=0.2)
    point = np.random.default_rng(1).uniform(-0.6, 0.6, lags.count + 1)

    def run(point):
        coefficients, chain = lags.from_partials(point[:-1])
        polynomials = (lags.differences, *lags.polynomials(coefficients))
        track = arima_css.track(series - point[-1], polynomials)
        slopes = [part @ chain for part in lags.slopes(coefficients)]
        return track[arima_css.SHOCK], arima_css.shock_slopes(series, polynomials, track, *slopes)

    steps = 1e-6 * np.eye(len(point))
    numeric = np.stack([run(point + s)[0] - run(point - s)[0] for s in steps], axis=1) / 2e-6
    np.testing.assert_allclose(run(point)[1], numeric, atol=1e-6)


@pytest.mark.parametrize("seed", range(5))
def test_any_partials_give_a_stationary_and_invertible_model(seed):
    lags = Lags([Factor(1, 4, 0, 3), Factor(3, 2, 0, 2)])
    partials = np.random.default_rng(seed).uniform(-0.99, 0.99, lags.count)
    for polynomial in lags.polynomials(lags.from_partials(partials)[0]):
        assert np.abs(np.roots(dense(polynomial))).max() < 1


@pytest.mark.parametrize("method", ["css", "exact"])
def test_each_of_many_origins_sees_only_its_past(method):
    order, ar, ma = CASES["seasonal"]
    series = simulate(300, ar, ma, gaps=0.2)
    series[:4] = np.nan
    model, origins = Arima.fit(series, order, method), [0, 5, 50, 51, 299]
    alone = [model.forecast(series[: origin + 1], [origin], 9)[0] for origin in origins]
    np.testing.assert_allclose(model.forecast(series, origins, 9), alone)
    assert np.isfinite(alone).all()


def test_the_two_filters_agree_once_the_start_is_forgotten():
    order, ar, ma = CASES["seasonal"]
    series = simulate(600, ar, ma)
    exact = Arima.fit(series, order)
    conditional = Arima(exact.order, exact.ar, exact.ma, exact.mean)
    np.testing.assert_allclose(*(m.forecast(series, [599], 20) for m in (exact, conditional)))


def test_residuals_are_the_shocks_and_gaps_are_continued():
    model = Arima((Factor(ar=1),), np.array([0.5]), np.zeros(0), mean=1.0)
    series = np.array([np.nan, 5, np.nan, 4])
    np.testing.assert_allclose(model.continued(series), [1, 5, 3, 4])
    np.testing.assert_allclose(model.residuals(series), [np.nan, 4, np.nan, 2])


@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_the_units_do_not_change_the_coefficients(unit):
    order, ar, ma = CASES["arma"]
    series = simulate(500, ar, ma, gaps=0.1)
    np.testing.assert_allclose(
        Arima.fit(series * unit, order).ar, Arima.fit(series, order).ar, 1e-5
    )


@pytest.mark.parametrize("series", [np.full(200, 3.0), np.arange(200.0), np.arange(200.0) % 6])
def test_a_series_without_noise_is_continued(series):
    model = select_order(series[:190], periods=[6])
    np.testing.assert_allclose(model.forecast(series, [189], 10)[0], series[190:], atol=0.05)


@pytest.mark.parametrize(
    ("ar", "ma", "expected"),
    [
        ([lag(1, -0.5, 0.4)], [], (Factor(1, 2, 0, 0), Factor(12))),
        ([lag(1, -1)], [lag(1, 0.6)], (Factor(1, 0, 1, 1), Factor(12))),
        ([lag(1, -0.6), lag(12, -1)], [lag(12, -0.5)], (Factor(1, 1), Factor(12, 0, 1, 1))),
    ],
)
def test_selection_finds_the_true_order(ar, ma, expected):
    series = simulate(2000, ar, ma, gaps=0.01, seed=2)
    assert select_order(series, periods=[12], criterion="bic").order == expected


def test_bad_input_is_told_what_is_wrong():
    series = simulate(100)
    with pytest.raises(TooLittleData, match="after the first 2,920 steps"):
        Arima.fit(series, [Factor(2920, d=1)])
    with pytest.raises(TooLittleData):
        Arima.fit(np.full(50, np.nan), [Factor(ar=1)])
    with pytest.raises(InputError, match="whole period"):
        Factor(0, ar=1)
    with pytest.raises(InputError, match="did you mean 'exact'"):
        Arima.fit(series, [Factor(ar=1)], "exakt")
    with pytest.raises(InputError, match="one series"):
        Arima.fit(np.ones((50, 2)), [Factor(ar=1)])
    for origins in ([100], [-1], [5, 3]):
        with pytest.raises(InputError, match="rising row numbers"):
            Arima.fit(series, [Factor(ar=1)]).forecast(series, origins, 3)
