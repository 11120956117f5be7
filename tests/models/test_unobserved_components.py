import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from statsmodels.tsa.statespace.structural import UnobservedComponents

from cases import assert_within, regression
from ssprobit import DynamicProbit, UnobservedComponentsProbit

SPECIFICATIONS = [
    {"level": "local linear trend", "seasonal": 4},
    {"level": "random walk", "freq_seasonal": [{"period": 12, "harmonics": 2}]},
    {"level": True, "cycle": True, "stochastic_cycle": True, "damped_cycle": True},
    {"level": "dconstant", "autoregressive": 2, "exog": True},
    {"level": "smooth trend", "exog": True, "mle_regression": False},
    {"autoregressive": 1},
]


@pytest.mark.parametrize("specification", SPECIFICATIONS, ids=str)
def test_the_matrices_are_statsmodels(specification):
    y, exog = regression(40, index=pd.period_range("2000Q1", periods=40, freq="Q"))
    future = {"exog": [0.5, 1.0]} if "exog" in specification else {}
    options = {**specification, "exog": exog[["x"]] if future else None}
    model, gaussian = UnobservedComponentsProbit(y, **options), UnobservedComponents(y, **options)
    assert model.param_names == [name for name in gaussian.param_names if "irregular" not in name]
    assert model.state_names == gaussian.state_names
    params = model.transform_params(model.untransform_params(model.start_params) + 0.05)
    assert_allclose(model.transform_params(model.untransform_params(params)), params)
    res = model.smooth(params)
    gaussian.update(np.r_[np.ones(gaussian.k_obs_cov), params])
    for name in ("design", "obs_intercept", "transition", "selection", "state_cov"):
        assert_allclose(model[name], gaussian[name])
    assert model["obs_cov"] == 1
    assert_allclose(res.forecast(2, **future), res.append([np.nan] * 2, **future).fittedvalues[-2:])
    assert res.plot_components().axes


def test_a_local_level_is_the_dynamic_probit():
    y = regression(50)[0]
    level = UnobservedComponentsProbit(y, "local level")
    assert level.loglike([0.1]) == pytest.approx(DynamicProbit(y).loglike([0.1]))


def test_default_priors():
    model = UnobservedComponentsProbit([np.nan] * 6, seasonal=4, autoregressive=1)
    cov = model.smooth([0.0, 0.75, 0.5]).smoothed_state_cov
    assert_allclose(model.smooth([0.0, 0.0, 0.5]).smoothed_state_cov[0, 0], 0.75)
    assert_allclose(cov[-1, -1], 1.0)


def test_a_cycle_and_a_regression_are_recovered():
    rng = np.random.default_rng(0)
    t, x = np.arange(1500), rng.normal(size=1500)
    y = 1.5 * np.sin(0.3 * t) + 0.8 * x + rng.normal(size=1500) > 0
    res = UnobservedComponentsProbit(y, level=True, cycle=True, exog=x).fit()
    assert_within(res.params, [0.3, 0.8], res.bse)


def test_trigonometric_seasonals_are_summed_in_the_plot():
    seasonal = [{"period": 12, "harmonics": 2}]
    res = UnobservedComponentsProbit(regression(40)[0], "llevel", freq_seasonal=seasonal).smooth(
        [0.1, 0.01]
    )
    _, level, season = res.plot_components().axes
    assert (level.get_title(), season.get_title()) == (
        "level, smoothed",
        "freq_seasonal 12(2), smoothed",
    )
    assert_allclose(season.lines[0].get_ydata(), res.smoothed_state[[1, 3]].sum(axis=0))
    assert_allclose(res.freq_seasonal[0].smoothed, season.lines[0].get_ydata())
    assert_allclose(res.level.filtered_cov, res.filtered_state_cov[0, 0])
    assert res.cycle is None
    assert len(res.plot_components(observed=False, level=False, legend_loc="best").axes) == 1
    assert_allclose(res.impulse_responses(3), 1)
