"""The sweep at the edges of its range: wide priors, huge counts, many states, long histories."""

import tracemalloc
from unittest import mock

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

from cases import allowing, outcomes, random_model, regression
from oracles import Dense
from ssprobit import (
    DataError,
    DynamicFactorProbit,
    DynamicProbit,
    MultivariateDynamicProbit,
    OrderedDynamicProbit,
    ProbitMLEModel,
    SpecificationWarning,
    UnobservedComponentsProbit,
)
from ssprobit.inference.ep import sweep
from ssprobit.specification.model.equations import Equations


@pytest.mark.parametrize("variance", [1e10, 1e12])
@pytest.mark.parametrize("kind", ["regression", "trend"])
def test_a_wide_prior_keeps_its_digits(kind, variance):
    """Past a width that the data swamp, more of it only lowers the likelihood by its log."""
    y, exog = regression(200)
    y[:3], exog.loc[:2, "x"] = 1, 6.0  # early outcomes that the later ones make certain

    def smoothed(width):
        if kind == "trend":
            return UnobservedComponentsProbit(y, "lltrend", prior_cov=width).smooth([0.01, 1e-5])
        return DynamicProbit(y, exog, prior_cov=width).smooth([0.01, 0.01])

    wide, usual = smoothed(variance), smoothed(1e8)
    assert wide.llf + np.log(variance / 1e8) == pytest.approx(usual.llf, abs=1e-6)
    assert_allclose(wide.smoothed_state, usual.smoothed_state, atol=1e-5)
    assert_allclose(wide.smoothed_state_cov, usual.smoothed_state_cov, atol=1e-6)


def test_a_tempered_prior_is_dense_ep():
    model = DynamicProbit(*regression(25), prior_cov=[1e5, 2.0])
    res = model.smooth([0.05, 0.02], tol=1e-9)
    mean, cov, llf = Dense.of(model).expectation_propagation()
    assert_allclose(res.smoothed_state.T, mean, atol=1e-6)
    assert_allclose(res.smoothed_state_cov.T, cov, atol=1e-6)
    assert res.smoother_results.llf == pytest.approx(llf, abs=1e-6)


@pytest.mark.parametrize("trials", [10**6, 10**9, 10**11])
def test_huge_counts_reveal_the_states(trials):
    rng = np.random.default_rng(2)
    y = rng.binomial(trials, special.ndtr(np.cumsum(rng.normal(0, 0.2, 20)) - 1))
    seen, t = special.ndtri(y / trials), np.arange(1, 21)
    prior = stats.multivariate_normal(np.zeros(20), 3 + 0.04 * np.minimum.outer(t, t))
    res = DynamicProbit(y, trials=trials).smooth([0.04])
    truth = prior.logpdf(seen) - np.log(trials * stats.norm.pdf(seen)).sum()
    assert res.llf == pytest.approx(truth, abs=0.01)
    assert res.llf_obs.sum() == pytest.approx(truth, abs=0.01)
    variance = y / trials * (1 - y / trials) / trials / stats.norm.pdf(seen) ** 2
    assert_allclose(res.smoothed_state_cov[0, 0], variance, rtol=1e-3)


def test_an_explosive_transition_keeps_its_means():
    model = ProbitMLEModel(np.arange(400) % 3 == 0, k_states=2)
    model["design"], model["transition"] = [[1.0, 0.5]], np.diag([1.2, 0.5])
    model["selection"] = model["state_cov"] = np.eye(2)
    model.initialize_known(np.zeros(2), np.eye(2))
    res = model.smooth()
    draws = res.sample_states(4000, rng=0)
    assert (
        np.abs(res.smoothed_state.T - draws.mean(axis=0)).max()
        < 5 * (draws.var(0).max() / 4000) ** 0.5
    )


def test_many_states_need_no_covariance_for_each_period():
    n, p, rng = 4000, 60, np.random.default_rng(0)
    exog = rng.normal(size=(n, p)) / p**0.5
    model, params = DynamicProbit(outcomes(exog.sum(axis=1)), exog), np.full(p, 1e-4)
    model.smooth(params).plot_states([0])
    tracemalloc.start()
    res = model.smooth(params)
    res.summary()
    band = res.plot_states([7]).axes[0].collections[0].get_paths()[0].vertices[:, 1]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * n * p * p / 2
    upper = res.smoothed_state[7] + special.ndtri(0.975) * res.smoothed_state_cov[7, 7] ** 0.5
    assert band.max() == pytest.approx(upper.max())


@pytest.mark.parametrize("shape", [{"p": 3}, {"m": 2, "p": 3, "correlation": 0.5}], ids=str)
def test_covariances_are_the_same_block_by_block(shape, monkeypatch):
    model = random_model(2, n=30, **shape)
    at_once = model.smooth().filter()
    monkeypatch.setattr("ssprobit.inference.gaussian.moments._FLOATS_PER_BLOCK", 1)
    monkeypatch.setattr("ssprobit.inference.ep.ep_filter._FLOATS_KEPT", 1)
    monkeypatch.setattr("ssprobit.inference.ep.ep_filter._FLOATS_PER_CALL", 100)
    by_block = model.smooth().filter()
    for name in ("smoothed_state_cov", "filtered_state_cov", "predicted_state_cov"):
        assert_allclose(getattr(by_block, name), getattr(at_once, name), atol=1e-12)


@pytest.mark.parametrize("options", [{}, {"lag": 100}], ids=str)
@pytest.mark.parametrize("variance", [0.0, 0.01])
def test_many_extensions_equal_one_filter(variance, options):
    """A break sends the filter back through periods that its checkpoints had put away."""
    y = outcomes(np.where(np.arange(900) < 700, -2.0, 1.0))
    res, found = DynamicProbit(y[:500]).filter([variance], **options), []
    for start in range(500, 900, 25):
        res = res.extend(y[start : start + 25])
        found.append(res.predict())
    with allowing(SpecificationWarning, match="probabilities are poor"):  # under a fixed lag
        whole = DynamicProbit(y).filter([variance], **options)
    assert_allclose(np.concatenate(found), whole.predict()[500:], atol=1e-10)
    assert res.forecast(1) == pytest.approx(whole.forecast(1), abs=1e-5)


def test_extending_builds_no_model_of_the_history(monkeypatch):
    y, time = np.arange(3000) % 3, np.random.default_rng(0).permutation(3000) // 2
    res, sizes = OrderedDynamicProbit(y, time=time).filter([0.01, 1.0]).extend([1], time=[1500]), []
    original = Equations.on

    def recording(self, inputs):
        sizes.append(inputs.nobs)
        return original(self, inputs)

    monkeypatch.setattr(Equations, "on", recording)
    assert res.extend([2, 0], time=[1500, 1503]).predict().shape == (2, 3)
    assert max(sizes) < 50


def test_new_rows_may_bring_correlated_noise():
    y, model = np.array([[1, 1], [0, 1], [1, 1], [0, 0]]), MultivariateDynamicProbit
    noise = np.array([[1.0, 0.6], [0.6, 1.0]])
    longer = model(y[:2]).filter([0.1, 0.1, 0.0]).extend(y[2:], obs_cov=noise)
    whole = ProbitMLEModel(y, k_states=2)
    whole["design"] = whole["transition"] = whole["selection"] = np.eye(2)
    whole["state_cov"], whole["obs_cov"] = 0.1 * np.eye(2), np.dstack([np.eye(2)] * 2 + [noise] * 2)
    whole.initialize_presample(0, 3)
    assert_allclose(longer.filtered_state, whole.filter().filtered_state[:, 2:], atol=1e-9)


def defaults(n=60, seed=0):
    rng, factor = np.random.default_rng(seed), np.zeros(n)
    for t in range(1, n):
        factor[t] = 0.6 * factor[t - 1] + rng.normal()
    x = pd.DataFrame({"rate": rng.normal(70, 10, n)})
    signal = (
        [-2.0, -1.2, -0.5] + np.outer(factor, [0.2, 0.3, 0.25]) + (x.values - 70) * [0.02, 0, -0.01]
    )
    trials = pd.DataFrame(rng.integers(200, 900, (n, 3)), columns=list("ABC"))
    return pd.DataFrame(rng.binomial(trials, special.ndtr(signal)), columns=list("ABC")), trials, x


def test_a_factor_model_of_counts_and_regressors():
    events, trials, x = defaults()
    res = DynamicFactorProbit(events, exog=x, trials=trials[["C", "A", "B"]]).fit()
    truth = {"beta.rate.A": 0.02, "beta.rate.C": -0.01, "loading.f1.B": 0.3, "L1.f1.f1": 0.6}
    for name, value in truth.items():
        assert abs(res.params[name] - value) < 3.5 * res.bse[name]
    centred = DynamicFactorProbit(events, exog=(x - 70).assign(one=1.0), trials=trials).fit()
    assert centred.llf == pytest.approx(res.llf, abs=1e-4)
    assert_allclose(centred.predict(), res.predict(), atol=1e-4)

    known = res.model.smooth(res.params)
    ahead = known.get_forecast(1, exog={"rate": 70.0}, trials=pd.Series({"B": 5, "A": 2, "C": 1}))
    assert ahead.count_pmf(endog="B").iloc[0] @ np.arange(6) == pytest.approx(
        5 * ahead.predicted_mean["B"].iloc[0]
    )
    assert abs(res.resid_quantile().std() - 1).max() < 0.35
    assert (res.simulate(rng=0) <= trials).all().all()
    assert res.get_margeff(nsim=50).summary_frame().loc["A.rate", "z"] > 3


def test_what_cannot_combine_is_refused_by_name():
    events, trials, _ = defaults(10)
    with pytest.raises(DataError, match="trials cannot be combined with correlated noise"):
        MultivariateDynamicProbit(events, trials=trials)
    with pytest.raises(DataError, match=r"trials lacks the columns \['C'\]"):
        DynamicFactorProbit(events, trials=trials.rename(columns={"C": "D"}))
    with pytest.raises(DataError, match="lags needs one outcome in each period"):
        DynamicProbit([0, 1, 1], lags=1, time=[1, 1, 2])


def test_lags_follow_time_whatever_the_order_of_the_rows():
    y, order = outcomes(np.sin(np.arange(50) / 4)), np.random.default_rng(0).permutation(50)
    plain = DynamicProbit(y, lags=2, time_varying=[0]).smooth([0.05])
    timed = DynamicProbit(y[order], lags=2, time_varying=[0], time=order).smooth([0.05])
    assert timed.llf == pytest.approx(plain.llf)
    assert_allclose(timed.forecast(time=[50, 51, 52]), plain.forecast(3))


def test_impulse_responses_with_time():
    y, exog = regression(12)
    options, params = {"dynamics": "ar1", "ar_mean": 0}, [0.1, 0.2, 0.8, 0.5]
    plain = DynamicProbit(y, exog, **options).impulse_responses(params, 4, 1, anchor=2)
    timed = DynamicProbit(y, exog, time=np.arange(12), **options)
    assert_allclose(timed.impulse_responses(params, 4, 1, anchor=2), plain)

    time = np.array([0, 0, 1, 3, 3, 4, 7, 7, 7, 8, 9, 9])
    found = DynamicProbit(y, exog, time=time, **options).impulse_responses(params, 3, 1, True)
    assert found.index.tolist() == [0, 1, 1, 2]
    assert_allclose(found, 0.2**0.5 * exog["x"][2:6] * 0.5 ** (time[2:6] - 1))


def test_copies_that_rounding_has_spoilt_are_given_up_at_once():
    """Ten thousand steps for each site of each sweep would make one evaluation take seconds."""
    with mock.patch.object(sweep, "matching_site", wraps=sweep.matching_site) as matched:
        _, settled = sweep._iterate(1.0, None, 3.0, (np.nan, 1.0), (0.5, 0.1), 1e-18, np.empty(2))
    assert not settled and matched.call_count == 1
