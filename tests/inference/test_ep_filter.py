"""The EP filter, against full EP and quadrature."""

import numpy as np
import pytest
from honesty import Problem
from numpy.testing import assert_allclose

from cases import outcomes, reference_file, regression
from ssprobit import DynamicProbit, SpecificationWarning, backtest


@pytest.mark.parametrize("variance", [0.0, 1e-4, 0.05])
@pytest.mark.slow
def test_probabilities_are_those_of_full_ep_on_a_sorted_file(variance):
    y = np.r_[np.zeros(1500), np.tile(np.arange(10) == 0, 20), np.ones(300)]
    res = DynamicProbit(y).filter([variance])
    for t in (700, 1500, 1501, 1512, 1600, 1705, 1800, 1999):
        full = DynamicProbit(np.r_[y[:t], np.nan]).smooth([variance])
        expected = full.predict(t, information_set="smoothed")[0]
        assert res.predict()[t] == pytest.approx(expected, abs=0.005)


@pytest.mark.parametrize("variance", [0.0, 1e-7])
@pytest.mark.parametrize("shape", ["ramp", "break", "wave"])
def test_a_slow_drift_over_thousands_of_rows_is_followed(shape, variance):
    time = np.linspace(0, 1, 6000)
    signal = {"ramp": 3 * time - 2, "break": 3 * (time > 0.6) - 2, "wave": np.sin(20 * time)}
    y = outcomes(signal[shape], 0) * 1.0
    y[::4] = np.nan  # as are the periods at which patrols set out
    res = DynamicProbit(y).filter([variance])
    for t in (1500, 3100, 4444, 5999):
        converged = DynamicProbit(y[:t]).smooth([variance]).forecast(1)[0]
        assert res.predict()[t] == pytest.approx(converged, abs=1e-3)
    later = DynamicProbit(y[:4000]).filter([variance]).extend(y[4000:])
    assert_allclose(later.predict(), res.predict()[4000:], atol=1e-9)


def test_forecasts_and_backtests_start_from_the_converged_posterior():
    y = np.r_[np.zeros(400), np.tile([1, 0, 0, 0], 15)]
    truth = Problem(y, 1, 0.0).truth["probability"]
    model = DynamicProbit(y[:-1], time_varying=[])
    assert model.fit().forecast(1)[0] == pytest.approx(truth[-1], abs=2e-4)
    found = backtest(DynamicProbit(y, time_varying=[]), 420, params=[]).forecasts
    assert_allclose(found["probability"], truth[420:], atol=2e-4)


def test_a_lag_that_is_given_stays_and_its_stale_sites_are_noticed():
    y = np.r_[np.zeros(300), np.ones(100)]
    with pytest.warns(SpecificationWarning, match="a longer lag"):
        res = DynamicProbit(y, time_varying=[]).filter(lag=20)
    assert res.filter_results.options["lag"] == 20
    assert not res.filter_results.converged
    assert res.forecast(1)[0] > 0.3 > 0.26 > res.filter().forecast(1)[0]


def test_recessions_match_quadrature():
    y = reference_file("us_recession_spread.csv")["recession"].to_numpy()
    for variance in (0.03, 0.3):
        res, truth = DynamicProbit(y).smooth([variance]), Problem(y, 1, variance).truth
        assert res.llf == pytest.approx(truth["llf"], abs=0.02)
        assert_allclose(res.predict(), truth["probability"], atol=0.005)


def test_outcomes_that_are_not_yet_announced_are_integrated_over():
    y, exog = regression(60)
    y = y.where(y.index < 55)
    res = DynamicProbit(y, exog, lags=2, time_varying=[]).fit()
    ahead = DynamicProbit(y[:55], exog[:55], lags=2, time_varying=[])
    expected = res.predict(55, dynamic=True)
    assert_allclose(expected, ahead.fit().forecast(5, exog=exog[55:]), atol=0.01)
    assert_allclose(res.predict()[55:], expected)
    assert_allclose(res.fittedvalues[55:], expected)
    assert_allclose(res.predict(57, information_set="smoothed"), expected.iloc[2:])
