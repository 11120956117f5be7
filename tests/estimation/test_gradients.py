"""Gradients through the blocks, against differences of the likelihood."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from statsmodels.tools.numdiff import approx_fprime

from ssprobit import (
    Censored,
    DynamicFactorProbit,
    MultivariateDynamicProbit,
    OrderedDynamicProbit,
    PairedComparisonProbit,
    UnobservedComponentsProbit,
)


def many_blocks():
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


@pytest.mark.parametrize("model", list(many_blocks()), ids=lambda model: type(model).__name__)
def test_gradients_pulled_back_through_the_blocks_are_the_likelihoods(model):
    point = model.untransform_params(model.start_params)
    params = model.transform_params(point + 0.03 * np.cos(np.arange(len(point))))
    steps = 1e-5 * np.abs(params)
    expected = approx_fprime(
        0 * params,
        lambda x: model.loglike(params + steps * x, correction=False, tol=1e-11),
        1.0,
        centered=True,
    )
    found = model.score(params, correction=False) * steps
    assert_allclose(found, expected.ravel(), rtol=1e-4, atol=1e-10)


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
