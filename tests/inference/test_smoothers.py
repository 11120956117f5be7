import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special

from cases import (
    SMOOTHERS,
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
from ssprobit import BudgetError, ConvergenceWarning, DynamicProbit

APPROXIMATIONS = ["ep", "pfm", "mf"]
W = [0.01, 0.01]


def dense_answer(model, method):
    dense = Dense.of(model)
    return dense.expectation_propagation() if method == "ep" else dense.variational(method)


@pytest.mark.parametrize("method", APPROXIMATIONS)
def test_cac40_matches_the_authors(cac40, truth, method):
    res = cac40.smooth(W, method=method)
    assert_allclose(res.smoothed_state.T, truth(f"{method}_mean"), atol=1e-5, rtol=0)
    assert_allclose(variances(res.smoothed_state_cov), truth(f"{method}_var"), atol=1e-5, rtol=0)
    assert cac40.loglike(W, correction=False) == pytest.approx(-162.303618, abs=1e-5)
    assert res.llf == pytest.approx(-162.3006, abs=1e-4)  # by quadrature


def test_cac40_exact_draws_match_the_truth(cac40, truth):
    report = cac40.smooth(W, method="exact", nsim=10_000, rng=0).smoother_results
    assert_draws_match(report.draws, truth("smoothed_mean"), truth("smoothed_var"))
    assert_allclose(report.mcse.T, (truth("smoothed_var") / 10_000) ** 0.5, rtol=0.05)
    assert_within(report.llf, -162.300566, report.llf_error)
    assert report.plan["leaves"] == len(report.plan["cuts"]) + 1 > 1


@pytest.mark.parametrize("method", APPROXIMATIONS)
@pytest.mark.parametrize(
    "shape",
    [
        {"n": 25, "p": 1},
        {"n": 25, "p": 2},
        {"n": 20, "p": 5},
        {"n": 8, "m": 3, "p": 3, "singular": False},
        {"n": 8, "m": 3, "p": 2, "correlation": 0.7},
    ],
    ids=str,
)
def test_approximations_match_dense_formulas(method, shape):
    model = random_model(1, **shape)
    mean, cov, objective = dense_answer(model, method)
    res = model.smooth(method=method, tol=1e-9, correction=False)
    assert_allclose(res.smoothed_state.T, mean, atol=1e-7)
    assert_allclose(res.smoothed_state_cov.T, cov, atol=1e-7)
    assert model.loglike(
        likelihood=method, **({"correction": False} if method == "ep" else {})
    ) == pytest.approx(objective, abs=1e-6)
    assert (res.llf if method == "ep" else res.elbo) == pytest.approx(objective, abs=1e-6)
    assert_draws_match(res.sample_states(20_000, rng=0), mean, variances(cov.T))


@pytest.mark.parametrize("method", ["exact", "mcmc"])
@pytest.mark.parametrize("seed", [0, 1])
@pytest.mark.slow
def test_samplers_match_quadrature(method, seed):
    model = one_state(seed, 30)
    mean, variance = Quadrature.of(model).moments("smoothed")
    res = model.smooth(method=method, nsim=8000, rng=seed)
    assert_within(res.smoothed_state[0], mean, res.smoother_results.mcse[0])
    assert_within(res.smoothed_state_cov[0, 0], variance, variance * (4 / 8000) ** 0.5)


def test_exact_paths_match_rejection_sampling_jointly():
    model = random_model(3, p=3)
    kept = Dense.of(model).rejection(600_000)
    draws = model.smooth(method="exact", nsim=100, rng=0).sample_states(20_000, rng=1)
    for summary in (lambda x: x, lambda x: np.diff(x, axis=1), lambda x: x.sum(axis=(1, 2))):
        expected = summary(kept)
        assert_draws_match(summary(draws), expected.mean(axis=0), expected.var(axis=0), len(kept))


@given(st.integers(0, 10_000), st.integers(1, 12))
def test_bounds_lie_below_the_likelihood(seed, n):
    model = one_state(seed, n)
    true = Quadrature.of(model, -25, 25, 501).llf
    assert model.loglike(likelihood="mf") < model.loglike(likelihood="pfm") <= true + 1e-6
    assert model.loglike() == pytest.approx(true, abs=0.05)


@given(st.integers(0, 10_000), st.sampled_from(APPROXIMATIONS))
def test_swapping_the_outcomes_mirrors_the_states(seed, method):
    y, exog = regression(30, seed)
    up, down = (DynamicProbit(each, exog).smooth(W, method=method) for each in (y, 1 - y))
    assert_allclose(up.smoothed_state, -down.smoothed_state, atol=1e-10)
    assert_allclose(up.smoothed_state_cov, down.smoothed_state_cov, atol=1e-10)


@pytest.mark.parametrize("method", APPROXIMATIONS)
def test_a_long_saturated_series_converges(method):
    model = DynamicProbit(*regression(100_000, variance=0.01))
    res = model.smooth(W, method=method)
    assert res.smoother_results.converged
    assert res.smoother_results.iterations < 40
    tight = model.smooth(W, method=method, tol=1e-9)
    assert_allclose(res.smoothed_state, tight.smoothed_state, atol=1e-3)


@pytest.mark.parametrize("method", SMOOTHERS)
class TestEdges:
    def test_one_observation(self, method):
        res = DynamicProbit([1], prior_cov=2.0).smooth([1.0], method=method, **seeded(method))
        assert res.llf == pytest.approx(np.log(0.5))
        if method != "mf":
            tolerance = 1e-8 if method in APPROXIMATIONS else 0.12
            assert res.smoothed_state[0, 0] == pytest.approx(3 / np.sqrt(2 * np.pi), abs=tolerance)

    def test_all_missing_gives_the_prior(self, method):
        model = DynamicProbit([np.nan] * 4, prior_mean=1.0, prior_cov=2.0)
        res = model.smooth([0.5], method=method, **seeded(method))
        assert res.llf == 0
        draws = res.sample_states(3000, rng=1)[..., 0]
        assert_draws_match(draws, np.ones(4), 2 + 0.5 * np.arange(1, 5))

    def test_all_zeros(self, method):
        model = Level(np.zeros(40))
        res = model.smooth(method=method, **seeded(method))
        mean, _ = Quadrature.of(model).moments("smoothed")
        assert_allclose(res.smoothed_state[0], mean, rtol=0.3 if method in ("pfm", "mf") else 0.04)

    def test_a_wildly_misclassified_point(self, method):
        model = DynamicProbit([1], prior_mean=-40.0, prior_cov=1e-12)
        res = model.smooth([0.0], method=method, **seeded(method))
        assert res.llf == pytest.approx(special.log_ndtr(-40.0), abs=1e-6)
        assert res.smoothed_state[0, 0] == pytest.approx(-40.0, abs=1e-6)

    def test_a_very_wide_prior(self, method):
        model = DynamicProbit([0, 1, 1] + [0] * 49, prior_cov=1e6)
        res = model.smooth([0.01], method=method, **seeded(method))
        exact = Quadrature.of(model, -8, 4)
        assert res.llf == pytest.approx(exact.llf, abs=0.02)
        assert_allclose(res.smoothed_state[0], exact.moments("smoothed")[0], atol=0.3)
        assert res.elbo is None or res.elbo < exact.llf


@pytest.mark.parametrize("method", SMOOTHERS)
def test_a_seed_repeats_on_any_number_of_threads(method, monkeypatch):
    model, draws = DynamicProbit(*regression(40)), []
    for threads in ("1", "3"):
        monkeypatch.setenv("SSPROBIT_NUM_THREADS", threads)
        res = model.smooth(W, method=method, **seeded(method, 1000))
        draws.append(res.sample_states(600, rng=np.random.default_rng(5)))
    assert_array_equal(*draws)
    assert not np.array_equal(draws[0], res.sample_states(600, rng=6))


def test_the_exact_sampler_refuses_hopeless_requests():
    with pytest.raises(BudgetError, match=r"estimated .* Raise budget=.*mcmc"):
        DynamicProbit(*regression(100_000, variance=0.01)).smooth(W, method="exact")


def test_the_budget_can_be_raised():
    model = DynamicProbit(*regression(50))
    with pytest.raises(BudgetError, match="budget is 1e-06"):
        model.smooth(W, method="exact", budget=1e-6)
    assert model.smooth(W, method="exact", budget=10, rng=0).smoother_results.acceptance_rate > 0


def test_dense_objects_that_cannot_fit_are_refused():
    res = DynamicProbit(np.tile([0, 1], 150_000)).smooth([0.01])
    for call in (res.smoothing_distribution, lambda: res.sample_states(10**7)):
        with pytest.raises(BudgetError, match="GB of memory"):
            call()


@pytest.mark.parametrize("method", APPROXIMATIONS)
def test_stopping_early_warns(method):
    with pytest.warns(ConvergenceWarning, match="did not converge"):
        res = DynamicProbit(*regression(50)).smooth(W, method=method, maxiter=1)
    assert not res.smoother_results.converged
    assert "did not converge" in str(res.summary())


def test_progress_bar(capsys):
    DynamicProbit([0, 1, 1]).smooth([0.1], method="exact", nsim=300, progress=True)
    assert "300/300" in capsys.readouterr().err


@pytest.mark.slow
def test_mcmc_matches_quadrature_on_a_long_saturated_walk():
    rng = np.random.default_rng(3)
    level = np.cumsum(rng.normal(0, 0.1, 5000))
    model = DynamicProbit(level + rng.normal(size=5000) > 0)
    res = model.smooth([0.01], method="mcmc", rng=0)
    exact = Quadrature.of(model, -20, 20, 601)
    assert np.mean(np.abs(exact.probability - 0.5) > 0.49) > 0.3
    mean, variance = exact.moments("smoothed")
    report = res.smoother_results
    assert report.rhat.max() < 1.05
    assert_within(res.smoothed_state[0], mean, report.mcse[0], sigmas=5)
    assert np.mean(res.smoothed_state_cov[0, 0] / variance) == pytest.approx(1, abs=0.04)


def test_short_chains_warn():
    with pytest.warns(ConvergenceWarning, match="R-hat"):
        DynamicProbit(*regression(50)).smooth(W, method="mcmc", nsim=24, burn=0, rng=0)


@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_arviz_agrees_on_mixing():
    arviz = pytest.importorskip("arviz")
    res = DynamicProbit(*regression(20)).smooth(W, method="mcmc", rng=0)
    data = res.to_arviz()
    assert data.posterior["state"].shape == (4, 500, 20, 2)
    assert_allclose(arviz.rhat(data, method="split")["state"].T, res.smoother_results.rhat)
    assert_allclose(arviz.ess(data, method="mean")["state"].T, res.smoother_results.ess, rtol=0.15)
    assert res.smooth("pfm").to_arviz(50, rng=0).posterior["state"].shape == (1, 50, 20, 2)


def test_the_exact_sampler_copes_with_a_wide_prior_and_no_events():
    res = DynamicProbit(np.zeros(200), prior_cov=1e6).smooth([0.01], method="exact", rng=0)
    assert res.smoother_results.acceptance_rate > 0.9
    half_normal = -1000 * (2 / np.pi) ** 0.5
    assert_within(res.smoothed_state[0, 0], half_normal, res.smoother_results.mcse[0, 0])
