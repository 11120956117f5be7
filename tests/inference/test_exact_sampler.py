"""The divide-and-conquer sampler, against references that make no cuts."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from cases import assert_draws_match, assert_within, outcomes, random_model, regression
from oracles import Dense, Quadrature
from ssprobit import SUN, BudgetError, DynamicProbit
from ssprobit.inference.exact import planning

SHAPES = [
    {"n": 7, "p": 1},
    {"n": 7, "p": 3},
    {"n": 4, "m": 2, "p": 2, "singular": False},
    {"n": 4, "m": 2, "p": 2, "correlation": 0.7},
]


def force_cuts(patch, leaf):
    def halves(start, stop):
        middle = (start + stop) // 2
        return (
            range(start, stop)
            if stop - start <= leaf
            else (halves(start, middle), halves(middle, stop))
        )

    patch.setattr(planning, "plan", lambda hard, *_: planning.Plan(halves(0, len(hard.row)), 0.0))


def assert_same_law(draws, reference):
    """Compare the means, and every product of two states, on either side of each cut too."""
    ours, theirs = (
        x.reshape(len(x), -1) - reference.mean(axis=0).ravel() for x in (draws, reference)
    )
    assert_draws_match(ours, theirs.mean(axis=0), theirs.var(axis=0), len(theirs))
    moments = [(x.T @ x / len(x), (x**2).T @ x**2 / len(x)) for x in (ours, theirs)]
    variance = moments[1][1] - moments[1][0] ** 2
    assert_within(
        moments[0][0], moments[1][0], (variance * (1 / len(ours) + 1 / len(theirs))) ** 0.5, 5
    )


@pytest.mark.parametrize("leaf", [1, 3])
@pytest.mark.parametrize("shape", SHAPES, ids=str)
def test_forced_cuts_match_rejection_sampling(shape, leaf, monkeypatch):
    force_cuts(monkeypatch, leaf)
    model = random_model(3, **shape)
    dense = Dense.of(model)
    report = model.smooth(method="exact", nsim=40_000, rng=0).smoother_results
    assert report.plan["leaves"] > 1
    assert_same_law(report.draws, dense.rejection(500_000))
    assert_within(report.llf, np.log(dense.probability()), report.llf_error + 2e-4)


@pytest.mark.parametrize("variances", [[0.05, 0.0], [0.0, 0.0]], ids=["mixed", "static"])
@pytest.mark.slow
def test_forced_cuts_match_the_whole_sampler(variances, monkeypatch):
    force_cuts(monkeypatch, 8)
    y, exog = regression(40)
    y[12:20] = np.nan
    res = DynamicProbit(y, exog.add([0, 2000]), prior_mean=[0.3, 0]).smooth(
        variances, "exact", nsim=30_000, rng=0
    )
    law = res.smoothing_distribution().marginal([0, 1, 22, 40, 42, 78, 79])
    uncut = SUN(law.xi, law.Omega, law.Delta, law.gamma, law.Gamma).rvs(30_000, rng=1)
    assert_same_law(
        res.smoother_results.draws.reshape(30_000, -1)[:, [0, 1, 22, 40, 42, 78, 79]], uncut
    )
    assert_same_law(res.filtering_distribution(39).rvs(30_000, rng=2), uncut[:, -2:])


@given(st.integers(0, 10_000), st.integers(4, 12), st.integers(1, 3))
def test_any_cuts_give_the_same_likelihood(seed, n, p):
    model, estimates = random_model(seed, n=n, p=p), []
    for leaf in (2, n):
        with pytest.MonkeyPatch.context() as patch:
            force_cuts(patch, leaf)
            estimates.append(model.smooth(method="exact", nsim=3000, rng=seed).smoother_results)
    assert_within(
        estimates[0].llf, estimates[1].llf, np.hypot(*(x.llf_error for x in estimates)) + 3e-4
    )


def test_a_long_series_matches_quadrature():
    empty, params = DynamicProbit(np.full(5000, np.nan), dynamics="ar1"), [0.02, 0.98, 0.3]
    y = empty.simulate(params, rng=0)
    y[1000:1200] = np.nan
    model = empty.clone(y)
    res = model.smooth(params, "exact", nsim=1000, rng=0)
    exact, report = Quadrature.of(model, -8, 8, 301), res.smoother_results
    mean, variance = exact.moments("smoothed")
    errors = (res.smoothed_state[0] - mean) / (variance / 1000) ** 0.5
    assert np.sqrt(np.mean(errors**2)) == pytest.approx(1, abs=0.15)  # some 300 are independent
    assert np.mean(res.smoothed_state_cov[0, 0] / variance) == pytest.approx(1, abs=0.012)
    assert_within(report.llf, exact.llf, report.llf_error)
    last = res.predictive_distribution(600).rvs(2000, rng=0)[:, 0]
    assert_draws_match(last, *(each[600] for each in exact.moments("predicted")))


def test_cuts_repeat_on_any_number_of_threads(monkeypatch):
    model, reports = DynamicProbit(*regression(300, variance=0.001)), []
    for threads in ("1", "3"):
        monkeypatch.setenv("SSPROBIT_NUM_THREADS", threads)
        reports.append(model.smooth([0.01, 0.01], "exact", nsim=500, rng=0).smoother_results)
    assert reports[0].plan["cuts"]
    assert_array_equal(reports[0].draws, reports[1].draws)
    assert reports[0].llf == reports[1].llf


def test_cuts_are_scarce_in_a_long_run():
    y = outcomes(np.r_[np.zeros(300), np.full(200, 9.0), np.zeros(300)])
    plan = DynamicProbit(y).smooth([0.1], "exact", nsim=200, rng=0).smoother_results.plan
    before, within, after = np.histogram(plan["cuts"], [0, 300, 500, 800])[0] / [300, 200, 300]
    assert within < min(before, after) / 2


def test_many_states_are_refused():
    rng = np.random.default_rng(0)
    model = DynamicProbit(rng.random(3000) < 0.5, rng.normal(size=(3000, 12)))
    for method in (model.smooth, model.filter):
        with pytest.raises(BudgetError, match=r"estimated .* Many states"):
            method([0.01] * 12, "exact")
