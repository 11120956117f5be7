import numpy as np
import pytest
from numpy.testing import assert_allclose
from statsmodels.tools.numdiff import approx_fprime, approx_hess3

from cases import Level, assert_within, random_model, regression
from oracles import Dense, Quadrature
from ssprobit import (
    CollapseWarning,
    DynamicFactorProbit,
    DynamicProbit,
    MultivariateDynamicProbit,
    UnobservedComponentsProbit,
)


def test_cac40_simulated_likelihood(cac40):
    value, error = cac40.loglike(
        [0.01, 0.01], likelihood="simulated", nsim=10_000, rng=0, return_error=True
    )
    assert value == pytest.approx(-162.300566, abs=0.005)
    assert_within(value, -162.300566, error)


def test_the_simulated_likelihood_is_unbiased_and_knows_its_error():
    model = random_model(3, p=3)
    runs = np.array(
        [
            model.loglike(likelihood="simulated", nsim=64, rng=k, return_error=True)
            for k in range(300)
        ]
    )
    values = np.exp(runs[:, 0])
    assert_within(values.mean(), Dense.of(model).probability(), values.std() / 300**0.5)
    assert np.mean(runs[:, 1] ** 2) ** 0.5 == pytest.approx(runs[:, 0].std(), rel=0.25)


@pytest.mark.slow
def test_the_simulated_likelihood_on_a_long_saturated_series():
    rng = np.random.default_rng(1)
    model = Level(np.cumsum(rng.normal(0, 0.2, 4000)) + rng.normal(size=4000) > 0, variance=0.04)
    runs = np.array([model.loglike(likelihood="simulated", nsim=2000, rng=k) for k in range(10)])
    assert_within(runs.mean(), Quadrature.of(model, -50, 50, 801).llf, runs.std(ddof=1) / 10**0.5)


def test_a_collapsed_simulation_warns():
    model = DynamicProbit(*regression(20_000))
    with pytest.warns(CollapseWarning, match="Raise nsim"):
        model.loglike([0.02, 0.02], likelihood="simulated", nsim=16, rng=0)


def panel():
    return np.random.default_rng(0).random((60, 3)) < np.linspace(0.2, 0.8, 60)[:, None]


MODELS = {
    "ar1": lambda y, x: DynamicProbit(y, x, dynamics="ar1", time_varying=["x"]),
    "regression": lambda y, x: UnobservedComponentsProbit(y, "llevel", exog=x["x"]),
    "correlated": lambda y, x: MultivariateDynamicProbit(panel()),
    "factor": lambda y, x: DynamicFactorProbit(panel()),
}


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize("likelihood", ["ep", "pfm", "mf", "simulated"])
def test_the_score_is_the_gradient(name, likelihood):
    model = MODELS[name](*regression(60))
    options = (
        {"nsim": 64, "rng": 0, "resample": False} if likelihood == "simulated" else {"tol": 1e-11}
    )
    params = model.start_params + 0.02
    expected = approx_fprime(
        params, lambda x: model.loglike(x, likelihood, **options), 1e-5, centered=True
    )
    assert_allclose(model.score(params, likelihood, **options), expected, rtol=1e-4, atol=1e-4)


def test_the_other_derivatives():
    model, params = DynamicProbit(*regression(80)), np.array([0.05, 0.03])
    hessian = approx_hess3(params, lambda x: model.loglike(x, tol=1e-11), 1e-4)
    assert_allclose(model.hessian(params) * 80, hessian, rtol=1e-3)
    assert_allclose(model.observed_information_matrix(params) * 80, -hessian, rtol=1e-3)
    by_row = model.score_obs(params)
    plain = approx_fprime(
        params, model.loglikeobs, 1e-4, kwargs={"correction": False}, centered=True
    )
    assert_allclose(by_row, plain, atol=0.01)
    assert_allclose(model.opg_information_matrix(params), by_row.T @ by_row / 80)
    assert_allclose(model.loglikeobs(params), model.filter(params).llf_obs)

    free = model.untransform_params(params)
    chain_rule = np.diag(model.transform_jacobian(free, approx_centered=True))
    assert_allclose(
        model.score(free, transformed=False), model.score(params) * chain_rule, rtol=1e-4
    )
    assert_allclose(model.score_obs(free, transformed=False), by_row * chain_rule, atol=1e-3)
    hessian = approx_hess3(free, lambda x: model.loglike(x, transformed=False, tol=1e-11), 1e-3)
    assert_allclose(model.hessian(free, transformed=False) * 80, hessian, rtol=1e-3)


def test_a_burn_in_conditions_on_the_first_rows():
    y = regression(30)[0]
    model = DynamicProbit(y, loglikelihood_burn=5)
    expected = DynamicProbit(y).loglike([0.1]) - DynamicProbit(y[:5]).loglike([0.1])
    res = model.smooth([0.1])
    assert res.llf == model.loglike([0.1]) == pytest.approx(expected)
    assert res.nobs_effective == 25
    assert not res.llf_obs[:5].any()
