"""The correction to EP's likelihood, and the warnings where EP is too far off."""

import numpy as np
import pytest
from honesty import Problem
from numpy.testing import assert_allclose
from scipy import special, stats
from statsmodels.tools.numdiff import approx_fprime, approx_hess3

from cases import outcomes, random_model
from oracles import Dense, leading_error, log_interval, on_grid
from ssprobit import (
    ApproximationWarning,
    DynamicProbit,
    OrderedDynamicProbit,
    SpecificationWarning,
    UnobservedComponentsProbit,
)

RUNS = np.repeat([0, 1, 0, 1, 0, 1, 0], [60, 9, 45, 14, 70, 8, 34])


@pytest.mark.parametrize("shape", [{"p": 1}, {"p": 3}, {"m": 2, "p": 2}], ids=str)
def test_it_removes_most_of_the_error_whatever_the_matrices(shape):
    errors = []
    for seed in range(6):
        model = random_model(seed, n=8, **shape)
        model["design"] = 2.5 * model.ssm.design
        plain = model.loglike(correction=False)
        assert plain == pytest.approx(Dense.of(model).expectation_propagation()[2], abs=1e-6)
        truth = model.loglike(likelihood="simulated", nsim=200_000, rng=0)
        errors.append([plain - truth, model.loglike() - truth])
    plain, corrected = np.abs(errors).sum(axis=0)
    assert corrected < plain / 2


def drifting(n, p):
    rng = np.random.default_rng(p)
    exog = np.c_[np.ones(n), rng.normal(size=(n, p - 1))]
    signal = (exog * rng.normal(0, 0.1, (n, p)).cumsum(axis=0)).sum(axis=1)
    return signal + rng.normal(size=n) > 0, exog


def correction(y, exog):
    model, params = DynamicProbit(y, exog, prior_cov=1.0), [0.01] * exog.shape[1]
    return model.loglike(params, tol=1e-8) - model.loglike(params, tol=1e-8, correction=False)


def test_it_is_the_double_sum():
    (y, exog), time = drifting(500, 5), np.arange(1, 501)
    prior = exog @ exog.T * (1 + 0.01 * np.minimum.outer(time, time))
    assert correction(y, exog) == pytest.approx(leading_error(prior, 2 * y - 1), rel=1e-3)


@pytest.mark.parametrize("p", [2, 3, 5, 12])
def test_rounding_does_not_grow_along_a_long_series(p):
    y, exog = drifting(10_000, p)
    found = correction(y, exog)
    assert found > 0.1
    assert correction(y, exog[:, ::-1]) == pytest.approx(found, rel=1e-6)


def test_runs():
    res, truth = DynamicProbit(RUNS).smooth([0.3]), Problem(RUNS, 1, 0.3).truth["llf"]
    assert res.llf == pytest.approx(truth, abs=0.02)
    assert res.smoother_results.llf < truth - 0.3
    assert "corrected" not in str(res.summary())
    plain = res.model.smooth([0.3], correction=False)
    assert plain.llf == pytest.approx(res.smoother_results.llf)
    assert "not corrected: correction=False" in str(plain.summary())


def test_counts_and_categories():
    events = np.array([0, 0, 1, 0, 0, 0, 4, 0, 0, 0])
    model, truth = DynamicProbit(events, trials=30), Problem(events, 30, 0.2).truth["llf"]
    assert abs(model.loglike([0.2]) - truth) < 0.01 < truth - model.loglike([0.2], correction=False)

    y, grid = np.repeat([0, 1, 2, 1, 2, 0], 12), np.linspace(-20, 20, 801)
    edges = np.array([-np.inf, 0, 3, np.inf])
    truth = on_grid(log_interval(edges[y, None] - grid, edges[y + 1, None] - grid), grid, 1, 4)[0]
    model = OrderedDynamicProbit(y)
    assert (
        abs(model.loglike([1, 3]) - truth) < 0.01 < truth - model.loglike([1, 3], correction=False)
    )


def test_random_intercepts():
    rng = np.random.default_rng(1)
    y = -1.5 + rng.normal(0, 1.7, (300, 1)) + rng.normal(size=(300, 8)) > 0
    nodes, weights = np.polynomial.hermite_e.hermegauss(100)

    def exact(params):
        each = special.log_ndtr((2 * y - 1)[..., None] * (params[0] ** 0.5 * nodes + params[1]))
        return special.logsumexp(each.sum(axis=1), b=weights / weights.sum(), axis=1).sum()

    model = UnobservedComponentsProbit(
        y.ravel(), autoregressive=1, exog=np.ones(y.size), time=np.arange(300).repeat(8)
    )
    res, plain = (model.fit_constrained({"ar.L1": 0}, correction=x) for x in (True, False))
    params = res.params[[0, 2]]
    assert res.llf == pytest.approx(exact(params), abs=0.3)
    step = np.linalg.solve(approx_hess3(params, exact), approx_fprime(params, exact, centered=True))
    assert np.abs(step / res.bse[[0, 2]]).max() < 0.1
    assert plain.params[0] < 0.93 * res.params[0]


def test_the_score_and_the_hessian_agree_with_it():
    model, params = DynamicProbit(RUNS, dynamics="ar1"), np.array([0.8, 0.9, -1.0])

    def llf(x):
        return model.loglike(x, tol=1e-10)

    assert_allclose(model.score(params), approx_fprime(params, llf, 1e-5, centered=True), rtol=1e-3)
    assert_allclose(model.hessian(params) * len(RUNS), approx_hess3(params, llf, 2e-4), rtol=5e-3)
    assert np.abs(model.score(params) - model.score(params, correction=False)).max() > 0.3


@pytest.mark.slow
def test_the_evidence():
    model, logs = DynamicProbit(RUNS), np.linspace(-5, 4, 37)
    each = np.array([Problem(RUNS, 1, x).truth["llf"] for x in np.exp(logs)])
    each += stats.expon(scale=0.15).logpdf(np.exp(logs / 2)) + logs / 2 - np.log(2)
    truth = special.logsumexp(each) + np.log(logs[1] - logs[0])
    with pytest.warns(SpecificationWarning, match="overrules the data"):
        post, plain = (model.fit_bayes(nsim=300, rng=0, correction=x) for x in (True, False))
    assert post.log_evidence == pytest.approx(truth, abs=0.1)
    assert plain.log_evidence < truth - 0.4


def test_where_it_is_left_out_the_summary_says_why():
    exog = np.random.default_rng(0).normal(size=(500, 50))
    many = DynamicProbit(outcomes(exog[:, 0]), exog, time_varying=[], prior_cov=0.1).fit()
    notes = " ".join(str(many.summary()).split())
    assert "with 50 states and this many rows" in notes and "cannot be compared" in notes
    with pytest.warns(ApproximationWarning, match="correction=False to both"):
        assert many.aic == -2 * many.llf
    assert many.model.fit(correction=False).aic == many.llf * -2
    skewed = DynamicProbit([0], trials=10**6, time_varying=[], prior_cov=1e4).fit()
    assert "too skewed" in " ".join(str(skewed.summary()).split())


@pytest.mark.parametrize("idle", [12, 150])
def test_idle_regressors_leave_it_alone(idle):
    exog = np.eye(1, 1 + idle).repeat(len(RUNS), axis=0)
    wide = DynamicProbit(RUNS, exog, time_varying=[0], prior_cov=3.0)
    assert wide.loglike([0.3]) == pytest.approx(DynamicProbit(RUNS).loglike([0.3]), abs=1e-8)
    assert wide.loglike([0.3]) > wide.loglike([0.3], correction=False) + 0.3


def test_a_monthly_seasonal_with_a_trend_keeps_it():
    model = UnobservedComponentsProbit(RUNS, "lltrend", seasonal=12)
    params = [0.3, 1e-5, 1e-3]
    truth, error = model.loglike(params, "simulated", nsim=20_000, rng=0, return_error=True)
    assert abs(model.loglike(params) - truth) < 0.15 + 3 * error
    assert truth - model.loglike(params, correction=False) > 0.15 + 3 * error


def test_a_hundred_million_trials_without_an_event():
    grid = np.linspace(-700, 0, 200_001)
    mass = special.softmax(1e8 * special.log_ndtr(-grid) - grid**2 / 2e4)
    res = DynamicProbit([0], trials=10**8, time_varying=[], prior_cov=1e4).fit()
    assert res.smoothed_state[0, 0] == pytest.approx(mass @ grid, rel=0.3)


def test_many_trials_without_an_event():
    model = DynamicProbit([0], trials=500, time_varying=[])
    res = model.smooth()
    sd = Problem(np.zeros(1), 500, 0.0).truth["smooth"][1, 0]
    assert res.smoothed_state_cov[0, 0, 0] ** 0.5 == pytest.approx(sd, rel=0.01)
    assert res.filtered_state_cov[0, 0, 0] ** 0.5 == pytest.approx(sd, rel=0.01)
    exact = res.smooth("mcmc", nsim=8000, rng=0).smoothed_state_cov[0, 0, 0] ** 0.5
    assert exact == pytest.approx(sd, rel=0.1)
