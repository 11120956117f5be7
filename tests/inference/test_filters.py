import itertools
import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from cases import (
    FILTERS,
    PARTICLE_FILTERS,
    Level,
    assert_draws_match,
    assert_within,
    one_state,
    random_model,
    regression,
    seeded,
    variances,
)
from oracles import Dense, Quadrature
from ssprobit import BudgetError, CollapseWarning, DynamicProbit, log_orthant_probability

W = [0.01, 0.01]
RANDOM_FILTERS = [
    *({"method": method} for method in FILTERS[1:]),
    {"method": "lookahead", "lag": 4},
]


def replicate(model, params, options, size, read, count=12):
    """Return the mean of some output over seeds, and its standard error."""
    name = "nsim" if options["method"] == "exact" else "nparticles"
    runs = np.array(
        [read(model.filter(params, **options, **{name: size}, rng=k)) for k in range(count)]
    )
    return runs.mean(axis=0), runs.std(axis=0, ddof=1) / count**0.5


def test_cac40_ep_filter(cac40, truth):
    error = np.abs(cac40.filter(W).predict() - truth("predicted_prob"))
    assert error.max() < 0.006
    assert error.mean() < 0.0004


@pytest.mark.slow
def test_cac40_exact_filter(cac40, truth):
    res = cac40.filter(W, method="exact", nsim=400, rng=0)
    assert_within(res.predict(), truth("predicted_prob"), res.filter_results.probability_mcse[:, 0])
    assert_within(res.filtered_state.T, truth("filtered_mean"), res.filter_results.mcse.T)


@pytest.mark.parametrize("method", PARTICLE_FILTERS)
@pytest.mark.slow
def test_cac40_particle_error_falls_as_the_root(cac40, truth, method):
    errors = []
    for count in (500, 8000):
        runs = [cac40.filter(W, method=method, nparticles=count, rng=k) for k in range(6)]
        errors.append(
            np.mean([(res.predict() - truth("predicted_prob")) ** 2 for res in runs]) ** 0.5
        )
    assert 3 < errors[0] / errors[1] < 5.3
    assert errors[1] < 0.5 / 8000**0.5


@pytest.mark.parametrize("options", RANDOM_FILTERS, ids=str)
@pytest.mark.slow
def test_filters_match_quadrature(options):
    model = one_state(4, 25)
    model.endog[:2] = np.nan
    exact = Quadrature.of(model)
    expected = np.hstack(
        [*exact.moments("filtered"), *exact.moments("predicted"), exact.probability, exact.llf]
    )

    def read(res):
        filtered = res.filtered_state[0], res.filtered_state_cov[0, 0]
        predicted = res.predicted_state[0, :-1], res.predicted_state_cov[0, 0, :-1]
        return np.hstack([*filtered, *predicted, res.predict(), res.llf_obs.sum()])

    mean, error = replicate(model, None, options, 2000, read, count=24)
    assert_within(mean, expected, error + 1e-6, sigmas=5)


@pytest.mark.parametrize("options", RANDOM_FILTERS, ids=str)
@pytest.mark.slow
def test_filters_match_rejection_sampling_with_singular_matrices(options):
    model = random_model(3, p=3)
    kept = Dense.of(model).rejection(600_000)[:, -1]
    mean, error = replicate(model, None, options, 4000, lambda res: res.filtered_state[:, -1])
    assert_within(mean, kept.mean(axis=0), np.hypot(error, kept.std(axis=0) / len(kept) ** 0.5))


@pytest.mark.parametrize("shape", [{"p": 3}, {"m": 3, "correlation": 0.6}], ids=str)
def test_ep_filter_with_a_full_window_is_dense_ep(shape):
    model = random_model(5, n=8, **shape)
    res = model.filter(lag=50)
    for t in range(model.nobs):
        mean, cov, _ = Dense.of(model).up_to(t + 1).expectation_propagation()
        assert_allclose(res.filtered_state[:, t], mean[t], atol=1e-5)
        assert_allclose(res.filtered_state_cov[..., t], cov[t], atol=1e-5)
        if t + 1 < model.nobs:
            assert_allclose(res.predicted_state[:, t + 1], mean[t + 1], atol=1e-5)


@given(st.integers(0, 1000), st.integers(1, 39), st.sampled_from(FILTERS))
@pytest.mark.slow
def test_no_filter_looks_at_later_rows(seed, t, method):
    y, exog = regression(40, seed)
    first, second = (
        DynamicProbit(each, exog).filter([0.1, 0.1], method=method, **seeded(method, 1000))
        for each in (y, y.where(y.index < t, 1 - y))
    )
    assert_array_equal(first.predict()[: t + 1], second.predict()[: t + 1])
    assert_array_equal(first.filtered_state[:, :t], second.filtered_state[:, :t])
    assert_allclose(np.exp(first.llf_obs), np.where(y, first.predict(), 1 - first.predict()))


def test_the_probabilities_of_all_outcomes_sum_to_one():
    model, totals = random_model(6, n=4), np.zeros(3)
    for outcomes in itertools.product([0, 1], repeat=4):
        model.endog[:, 0] = outcomes
        sun = model.smooth().smoothing_distribution()
        totals += np.exp(
            [
                log_orthant_probability(sun.gamma, sun.Gamma).value,
                model.filter().llf_obs.sum(),
                model.filter(method="exact", nsim=5000, rng=0).llf_obs.sum(),
            ]
        )
    assert_allclose(totals, 1, atol=1e-4)


@pytest.mark.parametrize("method", FILTERS)
def test_boat_race_with_its_missing_years(boat_race, method):
    res = boat_race.filter(
        [0.1], method=method, **seeded(method, 300 if method == "exact" else 10_000)
    )
    assert res.llf_obs.sum() == pytest.approx(-106.7802, abs=0.6 if method == "exact" else 0.25)
    assert_allclose(res.llf_obs[np.isnan(boat_race.endog[:, 0])], 0, atol=1e-12)


@pytest.mark.filterwarnings("ignore::ssprobit.CollapseWarning")
@pytest.mark.parametrize("method", FILTERS)
def test_a_wild_surprise_gives_no_nan(method):
    model = Level([0, 1, 0, 1, 1, 0], lambda t: np.where(t == 3, -60, 0))
    res = model.filter(method=method, **seeded(method))
    for values in (
        res.filtered_state,
        res.filtered_state_cov,
        res.predict(),
        res.resid_generalized,
    ):
        assert np.isfinite(values).all()
    if method in ("ep", "exact"):
        assert res.llf_obs.sum() == pytest.approx(model.loglike(), rel=0.02)


@pytest.mark.parametrize("method", ["bootstrap", "optimal", "rao_blackwell"])
def test_collapse_warns(method):
    model = Level([0, 1, 0, 1, 1, 0], lambda t: np.where(t == 3, -60, 0))
    with pytest.warns(CollapseWarning, match="row 3"):
        res = model.filter(method=method, nparticles=500, rng=0)
    assert res.filter_results.ess.argmin() == 3
    assert not res.filter_results.converged


def test_a_worn_down_static_state_warns():
    model = DynamicProbit(*regression(1500, variance=0.0), time_varying=["const"])
    with pytest.warns(CollapseWarning, match="no noise of its own"):
        model.filter([0.01], method="bootstrap", nparticles=300, rng=0)


def test_lookahead_without_a_lag_is_rao_blackwell():
    res = DynamicProbit(*regression(30)).smooth(W)
    first, second = res.filter("lookahead", lag=0, rng=1), res.filter("rao_blackwell", rng=1)
    assert_array_equal(first.filtered_state, second.filtered_state)


@pytest.mark.parametrize("method", FILTERS)
def test_draws_of_the_filtered_state(method):
    res = DynamicProbit(*regression(20)).filter([0.1, 0.1], method=method, **seeded(method))
    draws = res.sample_filtered_state(10_000, rng=1, t=7)
    mean, variance = res.filtered_state[:, 7], variances(res.filtered_state_cov)[7]
    assert_draws_match(draws, mean, variance, 4000 if method == "exact" else np.inf)


def test_particles_are_kept_only_on_request():
    model = DynamicProbit(*regression(400))
    model.filter(W, method="optimal", nparticles=5000, rng=0)
    tracemalloc.start()
    res = model.filter(W, method="optimal", nparticles=5000, rng=0)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 400 * 5000 * 8 / 5
    assert res.filter_results.particles is None
    kept = res.filter("optimal", nparticles=5000, rng=0, keep_particles=True)
    report = kept.filter_results
    assert_allclose(np.einsum("tb,tbj->jt", report.weights, report.particles), res.filtered_state)
    assert_array_equal(kept.sample_filtered_state(9, 0, t=5), res.sample_filtered_state(9, 0, t=5))


def test_the_exact_filter_has_a_budget():
    with pytest.raises(BudgetError, match="lookahead"):
        DynamicProbit(*regression(20_000)).filter(W, method="exact")


def test_a_long_lookahead_survives_a_surprise_that_collapses_the_others():
    model = Level([0, 1, 0, 1, 1, 0], lambda t: np.where(t == 3, -60, 0))
    res = model.filter(method="lookahead", lag=5, rng=0)
    assert res.filter_results.ess.min() > 1000
    assert res.llf_obs.sum() == pytest.approx(model.loglike(likelihood="simulated", rng=0), abs=0.1)
