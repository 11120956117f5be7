"""Gradients through every part, against differences of the likelihood."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from statsmodels.tools.numdiff import approx_fprime
from statsmodels.tsa.statespace.initialization import Initialization

from cases import DampedTrend, Loaded
from ssprobit import (
    Autoregressive,
    Censored,
    Cycle,
    DynamicFactorProbit,
    DynamicProbit,
    MultivariateDynamicProbit,
    OrderedDynamicProbit,
    PairedComparisonProbit,
    Seasonal,
    Trend,
    UnobservedComponentsProbit,
)
from ssprobit.inference.ep.linearisation import Linearisation


def many_models():
    rng, n = np.random.default_rng(0), 90
    exog = np.c_[rng.normal(70, 10, n), rng.lognormal(size=n)]
    latent = np.sin(np.arange(n) / 9)[:, None] + rng.normal(size=(n, 4))
    y, time, weights = 1.0 * (latent > 0), rng.integers(0, 40, n), rng.uniform(0, 3, n)
    y[5], gappy = np.nan, np.where(np.arange(n)[:, None] == 5, np.nan, exog)
    mixed, grades = np.c_[y[:, :2], 50 + 9 * latent[:, 2:]], np.digitize(latent[:, 0], [-1, 0, 1])
    mixed[5], first = np.nan, rng.integers(0, 5, n)
    yield UnobservedComponentsProbit(y[:, 0], "lltrend", exog=gappy, weights=weights)
    yield UnobservedComponentsProbit(y[:, 0], "llevel", exog=exog, time=2.5 * time)
    for edit in ("transition", "start"):
        model = UnobservedComponentsProbit(y[:, 0], "llevel", exog=exog)
        if edit == "start":
            model.initialize_known([0.0], [[2.0]])
        else:
            model["transition", 0, 0] = 0.7
        yield model
    yield DynamicFactorProbit(y, k_factors=2)
    yield DynamicFactorProbit(mixed, exog=gappy, kinds={2: "continuous", 3: Censored(lower=45)})
    yield MultivariateDynamicProbit(y[:, :2])
    yield OrderedDynamicProbit(grades, weights=weights, time=time)
    yield OrderedDynamicProbit(grades.clip(1))
    for levels in (3, 4, 5):
        results, second = rng.integers(0, levels, n), (first + rng.integers(1, 5, n)) % 5
        yield PairedComparisonProbit(results, first, second, time=time, categories=range(levels))
    yield PairedComparisonProbit(y[:, 0], first, second, gappy, time=0.3 * time, dynamics="ar1")
    yield PairedComparisonProbit(mixed[:, 2], first, second, kinds="continuous")
    yield DynamicFactorProbit(y, factor_order=2, time=time * 2)
    yield MultivariateDynamicProbit(y[:, :3], gappy[:, 1], dynamics="ar1", time_varying=[])
    yield MultivariateDynamicProbit(y[:, :2], dynamics="ar1", time=time)
    with_constant, reverting = np.c_[np.ones(n), gappy], {"dynamics": "ar1", "time_varying": [0, 2]}
    for more in (
        {},
        {"time": 0.37 * time},
        {"prior_cov": 2.0},
        {"loglikelihood_burn": 9, "prior_mean": 0},
    ):
        yield DynamicProbit(y[:, 0], with_constant, **reverting, **more)
    yield DynamicProbit(
        y[:, 0], with_constant, shared={"both": [1, 2]}, dynamics="ar1", ar_mean=0.1
    )
    every = [Trend(), Seasonal(3), Seasonal(7.5, harmonics=2), Cycle(), Autoregressive(3)]
    for more in ({}, {"time": time}):
        yield DynamicProbit(y[:, 0], with_constant, time_varying=[0], components=every, **more)
    yield OrderedDynamicProbit(grades, components=[Autoregressive()], time=1.7 * time)
    yield DynamicProbit(y[:, 0], components=[DampedTrend(), Loaded()], time=time)
    by_row = DynamicProbit(y[:, 0], with_constant, **reverting)
    by_row["selection"] = np.eye(3)[..., None] * np.linspace(0.5, 2, n)
    yield by_row
    blocks = UnobservedComponentsProbit(
        y[:, 0], "llevel", cycle=True, damped_cycle=True, stochastic_cycle=True
    )
    blocks.initialization = Initialization(3)
    blocks.initialization.set(0, "known", constant=[0.2], stationary_cov=[[2.0]])
    blocks.initialization.set((1, 3), "stationary")
    yield blocks


@pytest.mark.parametrize("model", list(many_models()), ids=lambda model: type(model).__name__)
@pytest.mark.usefixtures("interpreted")
def test_analytic_gradients_are_the_likelihoods(model, monkeypatch):
    point = model.untransform_params(model.start_params)
    params = model.transform_params(point + 0.03 * np.cos(np.arange(len(point))))
    steps = 1e-5 * np.abs(params)
    expected = approx_fprime(
        0 * params,
        lambda x: model.loglike(params + steps * x, correction=False, tol=1e-11),
        1.0,
        centered=True,
    )
    monkeypatch.setattr(Linearisation, "__call__", None)  # so that no system can be differenced
    found = model.score(params, correction=False)
    assert_allclose(found * steps, expected.ravel(), rtol=1e-4, atol=1e-10)

    point, own = model.untransform_params(params), model._specification().own()
    slopes = approx_fprime(point, model.transform_params, 1e-6, centered=True).reshape(
        len(point), -1
    )
    assert_allclose(own.chain(point, found), found @ slopes, rtol=1e-5, atol=1e-7)


def test_an_uncentred_regressor_does_not_round_a_small_variances_curvature_away():
    rng, n = np.random.default_rng(0), 30
    exog = np.c_[rng.normal(70, 10, n), 1990 + np.arange(n) / 12]
    model = UnobservedComponentsProbit(
        rng.normal(20, 1, n), "llevel", exog=exog, mle_regression=False, kinds="continuous"
    )
    params, step = np.array([0.02, 1.0]), np.array([1e-3, 0.0])
    ends = model.loglike(params + step) + model.loglike(params - step)
    curvature = (ends - 2 * model.loglike(params)) / step[0] ** 2
    assert model.hessian(params)[0, 0] * n == pytest.approx(curvature, rel=0.01)
