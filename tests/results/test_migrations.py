"""Old defaults and old formulas, as formats/ restates them.

Each test marks a present state as an old one. The numbers are those that commits b564379
(format 3) and 9438d63 (format 4) gave.
"""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from panel_cases import panel

from cases import assert_within, caught, plain_ep
from saved_results import load
from ssprobit import DynamicProbit, UnobservedComponentsProbit

T = np.arange(30)
X = np.sin(T * 2.1)
Z = np.sin(T / 4) + np.cos(T * T) + X
Y, EXOG = 1.0 * (Z > 0), np.c_[np.ones(30), X]
DATA = pd.DataFrame({"y": Y, "x": X, "a": T % 3 == 0, "b": T % 4 == 0})
AR1, PARAMS = {"dynamics": "ar1", "time_varying": [0]}, [0.2, 0.8, 0.1]


def opened(model, state):
    """Return the model of a state, saved once more in the present format."""
    old = object.__new__(type(model))
    old.__setstate__(state)
    return pickle.loads(pickle.dumps(old))


def with_priors_of_format_3(model, number):
    state = {**model.__getstate__(), "format": number}
    if number > 3:
        state["blueprint"]["settings"]["format_3_priors"] = True
    return opened(model, state)


@pytest.mark.parametrize("number", [3, 4, 5])
@pytest.mark.parametrize(
    ("model", "params", "llf"),
    [
        (DynamicProbit(Y, EXOG, **AR1), PARAMS, -18.5359783),
        (DynamicProbit(Z + 9, EXOG, kinds="continuous", **AR1), [*PARAMS, 1.0], -226.294873),
        (DynamicProbit(Y, EXOG, offset=X + 1, ar_mean=0.2, **AR1), PARAMS[:2], -20.6856126),
        (DynamicProbit(Y, time=3.0 * T, **AR1), PARAMS, -19.898979),
        (DynamicProbit(Y, EXOG, initialization="stationary", **AR1), PARAMS, -18.3087805),
        (DynamicProbit(Y, EXOG, prior_cov=2.0, **AR1), PARAMS, -18.1308593),
        (
            UnobservedComponentsProbit(Y, autoregressive=1, exog=EXOG, mle_regression=False),
            PARAMS[:2],
            -19.5340472,
        ),
    ],
    ids=["slopes", "continuous", "offset", "gap", "stationary", "given", "static slopes"],
)
def test_autoregressions_keep_their_first_state(model, params, llf, number):
    assert with_priors_of_format_3(model, number).loglike(params) == pytest.approx(llf, abs=1e-4)


@pytest.mark.parametrize("number", [3, 5])
def test_a_measured_slope_keeps_its_prior(number):
    model = UnobservedComponentsProbit(Z.cumsum(), "strend", kinds="continuous")
    prior = with_priors_of_format_3(model, number).priors["sigma2.trend"]
    assert prior.on_root
    assert prior.distribution.mean() == pytest.approx(0.0173007377)


def test_results_keep_the_first_state_of_a_longer_autoregression():
    old = load("format_3_priors")["ar2"]
    present = UnobservedComponentsProbit(old.model.endog, autoregressive=2)
    assert old.model.loglike(old.params) == pytest.approx(old.llf)
    assert abs(present.loglike(old.params) - old.llf) > 1e-3
    longer = pickle.loads(pickle.dumps(old.append([1])))
    assert_allclose(longer.predicted_state_cov[..., 0], old.predicted_state_cov[..., 0])
    assert longer.model.loglike(old.params) == pytest.approx(longer.llf)
    assert present.loglike(old.params) == with_priors_of_format_3(present, 3).loglike(old.params)


@pytest.mark.parametrize("number", [4, 5])
@pytest.mark.parametrize(
    ("text", "present", "llf", "forecast"),
    [
        ("y ~ x + (a | b)", "y ~ x + I(a | b)", -21.5909659, 0.7615493),
        ("y ~ x:(a|b) + a | b", "y ~ x:I(a | b) + I(a | b)", -26.0452484, 0.7795781),
        ("y ~ I(x.shift(2) < 0)", "y ~ x.shift.__call__(2).lt(0)", -20.6393386, 0.4422459),
        ("y ~ x.shift(2).lt(0)", "y ~ x.shift.__call__(2).lt(0)", -20.6393386, 0.4422459),
        (
            "y ~ I(y.shift(1) > 0) + (a | (x.shift() > 0))",
            "y ~ y.shift.__call__(1).gt(0) + I(a | x.shift.__call__().gt(0))",
            -23.0624715,
            0.6286835,
        ),
    ],
)
@plain_ep()
def test_formulas_keep_their_design(text, present, llf, forecast, number):
    model = DynamicProbit.from_formula(present, DATA, time_varying=[0])
    state = {**model.__getstate__(), "format": number}
    state["blueprint"]["formula"].update(text=text, **({"reads_bars": False} if number > 4 else {}))
    res = opened(model, state).smooth([0.1])
    assert res.llf == pytest.approx(llf, abs=1e-4)
    assert res.model.state_names == model.state_names
    ahead = caught(lambda: res.forecast(exog={"x": [0.5], "a": [True], "b": [False]}))[0]
    assert_allclose(ahead, [forecast], atol=1e-4)


@pytest.mark.parametrize("text", ["y ~  x + I(a | b)", "a | b ~ x", "y ~ np.exp(x.shift(1))"])
def test_a_formula_that_means_the_same_keeps_its_text(text):
    model = DynamicProbit.from_formula(text, DATA, time_varying=[0])
    assert opened(model, {**model.__getstate__(), "format": 4}).formula == text


def test_a_formula_of_format_5_still_loses_the_rows_of_its_lags():
    model = DynamicProbit.from_formula("y ~ I(x.shift(2) < 0)", DATA)
    state = {**model.__getstate__(), "format": 5}
    state["blueprint"]["formula"]["reads_bars"] = True
    assert opened(model, state).loglike([0.1, 0.1]) == model.loglike([0.1, 0.1])


def test_a_panels_forecast_of_format_5_answers_as_a_new_one():
    saved = load("format_5")
    last = panel(units=60).query("year == 2005 and firm < 'f10'").drop(columns="y")
    ahead = pd.concat([last.assign(year=year) for year in (2006, 2007)], ignore_index=True)
    old, new = saved["units' lags"], saved["units"].get_forecast(exog=ahead, nsim=500)
    assert_within(old.prob_any_event().to_numpy(), new.prob_any_event().to_numpy(), 0.5 / 512**0.5)
    assert_allclose(old.se_mean[: len(last)], new.se_mean[: len(last)], atol=1e-4)
    first, second = (each.total(cumulative=True, nsim=4000) for each in (old, new))
    assert_within(first.std(), second.std(), np.hypot(first.mcse("std"), second.mcse("std")))
