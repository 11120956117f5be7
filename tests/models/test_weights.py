"""Weights, which are powers of each row's likelihood."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import special, stats

from oracles import grid_moments, log_interval, on_grid
from ssprobit import (
    Censored,
    DataError,
    DynamicProbit,
    MultivariateDynamicProbit,
    OrderedDynamicProbit,
    ProbitMLEModel,
    SpecificationError,
    UnobservedComponentsProbit,
    backtest,
)


def survey(n=600):
    rng = np.random.default_rng(0)
    exog = pd.DataFrame(
        {"const": 1.0, "age": rng.uniform(18, 90, n), "income": rng.lognormal(3, 1, n)}
    )
    signal = -2 + 0.02 * exog["age"] + 0.005 * exog["income"]
    weights = pd.Series(rng.lognormal(-0.5, 1, n) * (rng.random(n) > 0.1))
    return signal, exog, weights, rng


@pytest.mark.parametrize("trials", [None, 7])
def test_a_static_fit_is_the_weighted_glm(trials):
    signal, exog, weights, rng = survey()
    y, size = pd.Series(rng.binomial(trials or 1, special.ndtr(signal))), trials or 1
    counted = {"weights": weights, "weight_type": "frequency", "trials": trials}
    res = UnobservedComponentsProbit(y, exog=exog, **counted).fit()
    family = sm.families.Binomial(sm.families.links.Probit())
    y, exog, weights = (each[weights > 0] for each in (y, exog, weights))  # GLM takes no zeros
    glm = sm.GLM(y / size, exog, family, var_weights=size * weights).fit(method="newton", disp=0)
    assert_allclose(res.params, glm.params, 1e-3)
    assert_allclose(res.bse, glm.bse, 5e-3)
    assert res.llf == pytest.approx(weights @ stats.binom.logpmf(y, size, glm.mu), abs=1e-5)
    slope = np.average(stats.norm.pdf(exog @ glm.params), weights=weights) * glm.params["age"]
    assert res.get_margeff().margeff[0] == pytest.approx(slope, rel=0.01)


@pytest.mark.parametrize("variance", [1e-4, 0.01, 0.3, 3.0, 1e4])
@pytest.mark.parametrize("weight", [1e-3, 0.3, 0.999])
@pytest.mark.usefixtures("interpreted")
def test_one_fraction_of_an_outcome_is_integrated(variance, weight):
    grid = 0.7 + variance**0.5 * np.linspace(-9, 9, 200_001)
    prior = stats.norm.logpdf(grid, 0.7, variance**0.5) + np.log(grid[1] - grid[0])
    options = {"weights": weight, "prior_mean": 0.7, "prior_cov": variance, "time_varying": []}
    for level, bounds in enumerate([(-np.inf, 0), (0, 1.5), (1.5, np.inf)]):
        logs = prior + weight * log_interval(bounds[0] - grid, bounds[1] - grid)
        model = OrderedDynamicProbit([level], categories=range(3), **options)
        assert model.loglike([1.5]) == pytest.approx(special.logsumexp(logs), abs=1e-7)
        res = model.filter([1.5], correction=False)
        found = res.filtered_state[0, 0], res.filtered_state_cov[0, 0, 0]
        assert_allclose(found, grid_moments(special.softmax(logs), grid), 1e-6, 1e-7)


def test_fractions_in_a_moving_model_match_quadrature():
    rng, grid = np.random.default_rng(1), np.linspace(-9, 9, 721)
    y = np.sin(np.arange(80) / 6) + rng.normal(size=80) > 0.8
    weights = rng.lognormal(-0.3, 1, 80)
    logs = weights[:, None] * special.log_ndtr((2 * y[:, None] - 1) * grid)
    llf, _, _, smoothed = on_grid(logs, grid, 0.1, 3.1)
    res = DynamicProbit(y, weights=weights, weight_type="frequency", prior_cov=3).smooth([0.1])
    assert res.llf == pytest.approx(llf, abs=0.01)
    assert_allclose(res.smoothed_state[0], grid_moments(smoothed, grid)[0], atol=0.01)


@pytest.mark.parametrize("kind", ["ordered", "censored"])
def test_the_score_under_fractions(kind):
    rng = np.random.default_rng(2)
    z, weights = rng.normal(size=60).cumsum() / 4 + rng.normal(size=60), rng.uniform(0, 2, 60)
    if kind == "ordered":
        model = OrderedDynamicProbit(np.digitize(z, np.quantile(z, [0.3, 0.7])), weights=weights)
    else:
        model = DynamicProbit(z, kinds=Censored(np.median(z)), weights=weights)
    params = np.array([0.1, 0.8])
    ends = [[model.loglike(params + s * h, tol=1e-9) for s in (1, -1)] for h in 1e-5 * np.eye(2)]
    assert_allclose(model.score(params), np.subtract(*np.transpose(ends)) / 2e-5, 1e-3, 1e-3)


@pytest.mark.slow
def test_whole_weights_are_repeated_rows_under_the_default_prior():
    signal, exog, _, rng = survey(90)
    y, wave, weights = signal + rng.normal(size=90) > 0, np.arange(90) // 9, rng.integers(0, 4, 90)
    rows, options = np.arange(90).repeat(weights), {"time_varying": [0]}
    weighted = DynamicProbit(y, exog, time=wave, weights=weights, **options)
    repeated = DynamicProbit(y[rows], exog.iloc[rows], time=wave[rows], **options)
    for method in ("ep", "pfm"):
        first, second = (x.smooth([0.05], method) for x in (weighted, repeated))
        assert first.llf == pytest.approx(second.llf, abs=1e-6)
        assert_allclose(first.smoothed_state, second.smoothed_state, atol=1e-5)
    first, second = (backtest(x, 6, params=[0.05]).scores() for x in (weighted, repeated))
    assert_allclose(first.drop(columns="nobs"), second.drop(columns="nobs"), atol=1e-3)


def test_new_rows_bring_weights_only_with_outcomes():
    signal, exog, weights, rng = survey(60)
    data = exog.assign(y=1 * (signal + rng.normal(size=60) > 0), w=weights)
    options = {"weights": "w", "weight_type": "frequency", "prior_cov": 0.01, "time_varying": []}
    whole, head = (
        DynamicProbit.from_formula("y ~ age", x, **options).smooth() for x in (data, data[:50])
    )
    head = pickle.loads(pickle.dumps(head))
    assert head.append(data[50:]).llf == pytest.approx(whole.llf)
    assert head.forecast(2, exog=exog[50:52]).notna().all()
    assert "Sum of Weights" in str(whole.summary())
    with pytest.raises(DataError, match="Pass weights="):
        head.extend(data[50:].drop(columns="w"))


class OwnWeights(ProbitMLEModel):
    def __init__(self, endog, weights, upper, lower=0.0):
        super().__init__(endog, 1, transition=[[1]])
        self["design"], self["obs_intercept"] = weights.reshape(1, 1, -1), (upper + lower)[None]
        self.initialize_known([0.0], [[1.0]])


def test_a_subclass_keeps_its_own_arguments_of_these_names():
    y, loadings, shift = np.array([[1, 0, 1, 1, 0], [2, -1, 0.5, 1, -3], [0.1, 0, 0.3, -1, 0.2]])
    res = OwnWeights(y[:4], loadings[:4], shift[:4]).smooth()
    longer = res.append(y[4:], weights=loadings[4:], upper=shift[4:])
    assert longer.llf == pytest.approx(OwnWeights(y, loadings, shift).loglike())
    with pytest.raises(DataError, match="weights"):
        res.forecast(1, upper=shift[4:])
    other = res.model.clone(y, weights=loadings, upper=shift, lower=1.0)
    assert other.loglike() == pytest.approx(OwnWeights(y, loadings, shift, 1.0).loglike())


def test_refusals():
    y = np.array([1, 0, 1, 1.0])
    model = DynamicProbit(y, weights=[1, 0.5, 2, 0])
    calls = [lambda x=x: model.smooth([0.1], x) for x in ("exact", "mcmc", "pfm")]
    calls += [lambda: model.filter([0.1], "bootstrap"), lambda: model.loglike([0.1], "simulated")]
    for call in calls:
        with pytest.raises(SpecificationError, match="weights that are not whole"):
            call()
    for wrong in (-1, np.nan):
        with pytest.raises(DataError, match="row 2"):
            DynamicProbit(y, weights=[1, 1, wrong, 1])
    with pytest.raises(DataError, match="not a share"):
        DynamicProbit([0.5, 1], trials=4, weights=2)
    with pytest.raises(DataError, match="weights cannot"):
        MultivariateDynamicProbit(np.c_[y, y], weights=2)
