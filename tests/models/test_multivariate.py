import itertools

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import signal

from cases import FILTERS, assert_draws_match, assert_within, random_model, regression, seeded
from oracles import Dense
from ssprobit import DynamicFactorProbit, DynamicProbit, MultivariateDynamicProbit

CASES = [(2, 0.9), (2, -0.9), (3, 0.9), (3, -0.4), (3, 0.3)]


@pytest.fixture(scope="module", params=CASES, ids=str)
def case(request):
    m, correlation = request.param
    model = random_model(7, n=3, m=m, correlation=correlation)
    dense = Dense.of(model)
    return model, dense.probability(), dense.rejection(1_500_000)


@pytest.mark.slow
def test_smoothers_match_rejection_sampling(case):
    model, _, kept = case
    mean, variance = kept.mean(axis=0), kept.var(axis=0)
    exact = model.smooth(method="exact", nsim=20_000, rng=0)
    assert_draws_match(exact.smoother_results.draws, mean, variance, len(kept))
    mcmc = model.smooth(method="mcmc", nsim=4000, rng=0)
    error = np.hypot(mcmc.smoother_results.mcse.T, (variance / len(kept)) ** 0.5)
    assert_within(mcmc.smoothed_state.T, mean, error)


def test_the_simulated_likelihood_matches_the_orthant(case):
    model, probability, _ = case
    value, error = model.loglike(likelihood="simulated", nsim=20_000, rng=0, return_error=True)
    assert_within(np.exp(value), probability, error * probability + 3e-6)
    assert model.loglike(likelihood="mf") < model.loglike(likelihood="pfm") < np.log(probability)


@pytest.mark.parametrize("method", FILTERS[1:])
@pytest.mark.slow
def test_filters_match_brute_force(case, method):
    model, probability, kept = case
    runs = [model.filter(method=method, **{**seeded(method, 20_000), "rng": k}) for k in range(12)]
    values = np.array([[np.exp(res.llf_obs.sum()), *res.filtered_state[:, -1]] for res in runs])
    reference_error = np.r_[3e-6, kept[:, -1].std(axis=0) / len(kept) ** 0.5]
    error = np.hypot(values.std(axis=0, ddof=1) / 12**0.5, reference_error)
    assert_within(values.mean(axis=0), [probability, *kept[:, -1].mean(axis=0)], error, sigmas=5)


@pytest.mark.parametrize("method", FILTERS)
def test_joint_and_conditional_predictions(method):
    y = pd.DataFrame([[1, 1, 0], [0, np.nan, 1]], columns=["tokyo", "paris", "rio"])
    params = [0.1, 0.2, 0.3, 0.7, -0.4, -0.2]
    res = MultivariateDynamicProbit(y, prior_cov=0.5).filter(
        params, method, **seeded(method, 40_000)
    )
    longer = res.append([np.nan] * 3).model
    dense, forecast = Dense.of(longer), res.get_forecast(1)

    def exact(*outcome):
        return dense.with_outcomes(np.r_[y, [outcome]]).probability() / dense.probability()

    table = {each: forecast.prob_joint(each).item() for each in itertools.product([0, 1], repeat=3)}
    assert sum(table.values()) == pytest.approx(1, abs=1e-3)
    assert table[1, 1, 0] == pytest.approx(exact(1, 1, 0), abs=0.008)
    assert_allclose(
        forecast.prob_joint({"paris": "yes"}), forecast.predicted_mean["paris"], atol=1e-3
    )
    expected = exact(0, 1, np.nan) / exact(0, np.nan, np.nan)
    assert forecast.prob_conditional("paris", {"tokyo": 0}).item() == pytest.approx(
        expected, abs=0.01
    )
    inside = res.get_prediction()
    both = inside.prob_joint({"tokyo": y["tokyo"], "rio": 1}) / inside.prob_joint(
        {"tokyo": y["tokyo"]}
    )
    assert_allclose(inside.prob_conditional("rio", y[["tokyo"]]), both, atol=1e-3)


def panel(n=60, m=3):
    columns = {name: regression(n, seed)[0] for seed, name in enumerate("abcd"[:m])}
    return pd.DataFrame(columns).mask(np.random.default_rng(0).random((n, m)) < 0.15)


@pytest.mark.parametrize("method", ["ep", "pfm", "mf"])
@pytest.mark.parametrize("alternating", [False, True])
def test_independent_series_reproduce_univariate_results(method, alternating):
    y, exog = panel(m=2), regression(60)[1]
    if alternating:  # they never meet, so their correlation cannot matter
        y.iloc[::2, 0] = y.iloc[1::2, 1] = np.nan
    params = [0.01, 0.02, 0.03, 0.04, 0.8 * alternating]
    # Whether slight skewness is corrected depends on all the series.
    options = {"method": method, "tol": 1e-9, "correction": False}
    joint = MultivariateDynamicProbit(y, exog).smooth(params, **options)
    apart = [
        DynamicProbit(y[name], exog).smooth(w, **options)
        for name, w in (("a", params[:2]), ("b", params[2:4]))
    ]
    assert_allclose(
        joint.smoothed_state, np.vstack([res.smoothed_state for res in apart]), atol=1e-6
    )
    assert_allclose(joint.smoothed_state_cov[2:, 2:], apart[1].smoothed_state_cov, atol=1e-6)
    assert_allclose(joint.fittedvalues["b"], apart[1].fittedvalues, atol=1e-5)
    assert joint.llf == pytest.approx(apart[0].llf + apart[1].llf)


@given(st.permutations("abc"), st.sampled_from(["ep", "pfm", "mf"]))
def test_reordering_the_series_reorders_the_output(order, method):
    values = {"a": 0.1, "b": 0.2, "c": 0.05, "ab": 0.7, "ac": -0.3, "bc": 0.1}
    outputs = []
    for columns in ("abc", order):
        pairs = ("".join(sorted(pair)) for pair in itertools.combinations(columns, 2))
        params = [values[key] for key in (*columns, *pairs)]
        res = MultivariateDynamicProbit(panel()[list(columns)]).smooth(params, method, tol=1e-9)
        outputs.append(res.states.smoothed.sort_index(axis=1))
    assert_allclose(*outputs, atol=1e-6)


@given(st.lists(st.floats(-30, 30), min_size=6, max_size=6))
def test_the_correlation_matrix_is_always_valid(point):
    model = MultivariateDynamicProbit(panel(m=4), time_varying=[])
    params = model.transform_params(np.array(point))
    model.update(params)
    assert np.linalg.eigvalsh(model["obs_cov"])[0] > 0
    assert_allclose(model.untransform_params(params), point, rtol=1e-4, atol=1e-4)


@pytest.mark.slow
def test_correlations_are_recovered():
    true = np.array([0.01, 0.6, -0.4, -0.1])
    empty = MultivariateDynamicProbit(np.full((1500, 3), np.nan), time_varying=["y1.level"])
    y = empty.simulate(true, initial_state=[0, 0.3, -0.3], rng=1)
    res = empty.clone(y).fit()
    assert res.param_names == ["sigma2.y1.level", "corr.y1.y2", "corr.y1.y3", "corr.y2.y3"]
    assert_within(res.params, true, res.bse, sigmas=3.5)


def test_loadings_are_recovered():
    empty = DynamicFactorProbit(np.full((800, 8), np.nan), k_factors=2)
    loadings = [0.7, 0.0, 0.8, 0.5, 0.3, -0.6, 0.2, 0.3, -0.6, 0.2, 0.5, -0.4, -0.4, 0.6, 0.0]
    true = np.r_[np.linspace(-0.5, 0.5, 8), loadings, 0.8, 0.0, 0.1, 0.6]
    res = empty.clone(empty.simulate(true, rng=0)).fit()
    assert_within(res.params, true, res.bse, sigmas=3.5)
    assert res.bse.max() < 0.25


@pytest.mark.parametrize("order", [0, 1, 2])
def test_factor_signs_are_fixed_without_changing_the_model(order):
    model = DynamicFactorProbit(panel(), k_factors=2, factor_order=order)
    point = np.random.default_rng(0).normal(0, 0.5, len(model.param_names))
    point[3] = -0.8
    params = model.transform_params(point)
    assert params[3] == 0.8
    assert_allclose(model.transform_params(model.untransform_params(params)), params, atol=1e-10)
    flipped = params.copy()
    for j, name in enumerate(model.param_names):
        flipped[j] *= (-1) ** name.split(".").count("f1")
    assert model.loglike(flipped) == pytest.approx(model.loglike(params))


def test_every_output_has_a_column_for_each_series():
    res = MultivariateDynamicProbit(panel(m=2), regression(60)[1]).smooth([0.01] * 4 + [0.5])
    forecast = res.get_forecast(3, exog=np.ones((3, 2)))
    for frame in (res.resid, res.resid_quantile(), res.simulate(rng=0), forecast.prob_any_event()):
        assert list(frame) == ["a", "b"]
    assert list(forecast.conf_int()) == ["lower a", "lower b", "upper a", "upper b"]
    assert_allclose(forecast.summary_frame("b")["mean_ci_lower"], forecast.conf_int()["lower b"])
    assert res.test_serial_correlation(lags=4).shape == (2, 2, 4)
    assert res.get_margeff(nsim=50).names == ["a.x", "b.x"]
    assert [ax.get_title()[:2] for ax in res.plot_predict().axes] == ["a,", "b,"]
    assert "of b" in res.plot_diagnostics("b").axes[0].get_title()


@pytest.mark.slow
def test_a_rare_series_intercept_is_not_left_to_a_persistent_factor():
    rng, n = np.random.default_rng(0), 300
    factor = signal.lfilter([1], [1, -0.9], rng.normal(size=n))
    factor -= factor.mean()
    data = pd.DataFrame({x: 0.3 * factor + rng.normal(size=n) for x in "ab"})
    data["rare"] = -8 + 2 * factor + rng.normal(size=n) > 0
    post = DynamicFactorProbit(data, kinds=dict.fromkeys("ab", "continuous")).fit_bayes(rng=0)
    assert abs(post.states.smoothed["f1"].mean()) < 0.5  # its prior deviation is 0.6
