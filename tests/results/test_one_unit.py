"""A series, and the same series as a panel of one unit, give the same answer from every method."""

import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from cases import allowing
from ssprobit import (
    BudgetError,
    Censored,
    DataError,
    DynamicProbit,
    OrderedDynamicProbit,
    SpecificationWarning,
    backtest,
)

STEPS = 4
KINDS = {
    "binary": (DynamicProbit, "y", {}),
    "weighted": (DynamicProbit, "y", {"weights": "w"}),
    "counts": (DynamicProbit, "events", {"trials": 5}),
    "censored": (DynamicProbit, "z", {"kinds": Censored(-0.5)}),
    "lags": (DynamicProbit, "y", {"lags": 1}),
    "two lags": (DynamicProbit, "y", {"lags": [1, 3]}),
    "ordered lags": (OrderedDynamicProbit, "grade", {"lags": 1}),
}
FILTERS = [{}, {"lag": 1}, {"method": "rao_blackwell", "nparticles": 300, "rng": 1}]


def rows(seed, n):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=n)
    signal = 0.8 * x + np.sin(np.arange(n) / 5)
    z = signal + rng.normal(size=n)
    columns = {
        "y": 1.0 * (z > 0),
        "z": z.clip(-0.5),
        "grade": 1.0 * np.digitize(z, [-0.4, 0.6]),
        "x": x,
    }
    columns |= {"events": 1.0 * rng.binomial(5, 1 / (1 + np.exp(-signal)))}
    return pd.DataFrame(columns).assign(w=rng.integers(1, 3, n), t=2000 + np.arange(n), firm="a")


def both(kind, data):
    model, outcome, options = KINDS[kind]
    options = {"time": "t", "time_varying": ["Intercept"], **options}
    return [
        model.from_formula(f"{outcome} ~ x", data, **options, **x) for x in ({}, {"unit": "firm"})
    ]


def of_prediction(prediction, kind, is_forecast=True):
    found = [prediction.predicted_mean, prediction.mcse, prediction.conf_int()]
    if kind == "censored":
        return [*found, prediction.prob_at_limit()]
    total = prediction.total(2.0, is_forecast, 1 if "ordered" in kind else None, nsim=100)
    found += [prediction.count_pmf(total=True), prediction.count_quantiles(0.9), total.draws]
    return [*found, prediction.prob_any_event()] if is_forecast else found


def answers(model, kind, options, later):
    outcome, nobs = later[KINDS[kind][1]], model.nobs
    res, new = model.filter(model.start_params, **options), later[["x", "t", "firm", "w"]]
    forecast = res.get_forecast(exog=new, nsim=512)
    assumed = [np.nan, outcome.iloc[1], np.nan, np.nan]
    found = [res.llf, res.predict(), res.resid, res.predict(information_set="smoothed")]
    found += of_prediction(forecast, kind)
    found += of_prediction(pickle.loads(pickle.dumps(forecast)), kind)
    found += of_prediction(res.get_prediction(nobs - 5, dynamic=True, nsim=512), kind)
    found += of_prediction(res.get_prediction(nobs - 8, nobs - 6), kind, False)
    for scenario in (assumed, {"Intercept": [np.nan, np.nan, 0.4, np.nan]}):
        found += of_prediction(res.get_forecast(exog=new, given=scenario, nsim=2048), kind)
    found += [res.simulate(repetitions=2, rng=0), model.simulate(res.params, rng=0)]
    found.append(res.simulate(STEPS, anchor="end", exog=new, repetitions=3, rng=0))
    fixed = {
        "state_shocks": np.ones((6, res.model.k_states)),
        "initial_state": np.zeros(model.k_states),
    }
    if kind != "counts":
        fixed["measurement_shocks"] = np.linspace(-1, 1, 6)
    found.append(res.simulate(6, anchor=10, rng=0, **fixed))
    for longer in (res.extend(outcome[:2], new[:2]), res.append(outcome[:2], new[:2])):
        found += [longer.predict(), longer.llf, longer.forecast(exog=new[2:], nsim=512)]
    return found


@settings(max_examples=20)
@given(
    st.sampled_from(sorted(KINDS)), st.sampled_from(FILTERS), st.integers(0, 2), st.integers(0, 999)
)
@pytest.mark.slow
def test_every_method_agrees(kind, options, unannounced, seed):
    data = rows(seed, 30 + STEPS)
    past, later = data[:30].copy(), data[30:]
    past.loc[30 - unannounced :, KINDS[kind][1]] = np.nan
    options = options if kind in ("binary", "lags") else {}
    with allowing(SpecificationWarning, match="EP filter's probabilities are poor"):
        series, panel = (answers(each, kind, options, later) for each in both(kind, past))
    for k, (expected, found) in enumerate(zip(series, panel, strict=True)):
        assert_allclose(np.asarray(found), np.asarray(expected), atol=1e-12, err_msg=f"answer {k}")


@pytest.mark.parametrize("kind", ["binary", "lags"])
def test_fits_posteriors_and_backtests_agree(kind):
    data = rows(0, 60)

    def found(model):
        post, new = model.fit_bayes(nsim=25, rng=0), data[56:]
        forecast = post.get_forecast(exog=new, given=[np.nan, 1, np.nan, np.nan])
        options = {"params": model.start_params, "filter_kwargs": {"lag": 2}}
        table = backtest(model, 2050, horizons=2, **options).forecasts
        return [
            post.params,
            forecast.predicted_mean,
            forecast.prob_any_event(),
            table["probability"],
        ]

    for expected, answer in zip(*map(found, both(kind, data[:56])), strict=True):
        assert_allclose(answer, expected, atol=1e-12)


def test_refusals_and_limits_agree():
    data = rows(0, 34)
    for model in both("lags", data[:30]):
        res = model.smooth(model.start_params)
        with pytest.raises(DataError, match="regressor is missing at step 2"):
            res.forecast(exog=data[30:].assign(x=[0, np.nan, 0, 0]))
        with pytest.raises(BudgetError, match="draws"):
            res.forecast(exog=data[30:], nsim=10**7)
    for model in both("counts", data[:30]):
        forecast = model.smooth([0.1]).get_forecast(exog=data[30:].assign(t=2030), trials=10**7)
        with pytest.raises(BudgetError, match="trials in one distribution"):
            forecast.count_pmf(total=True)
