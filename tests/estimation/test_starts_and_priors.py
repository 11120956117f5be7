"""Searches and default priors follow the data, and say so when they do not."""

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import stats
from simulated import judged

from cases import allowing, caught
from ssprobit import (
    ApproximationWarning,
    BoundaryWarning,
    Censored,
    DynamicFactorProbit,
    DynamicProbit,
    ProbitMLEModel,
    SpecificationWarning,
    UnobservedComponentsProbit,
    sd_prior,
)

MACRO = sm.datasets.macrodata.load_pandas().data
RNG = np.random.default_rng(0)
X, NOISE = np.c_[np.ones(400), RNG.normal(size=400)], RNG.normal(size=400)


@pytest.mark.slow
def test_a_slice_of_the_recovery_study():
    """One fit of each family. `python benchmarks/recovery.py` runs a thousand."""
    fits = [judged(seed) for seed in (28, 1, 2, 10, 25, 26, 27, 1201, 1210, 1223)]
    assert max(each["shortfall"] for each in fits) < 0.5
    for name, level in (("coefficient", 0.95), ("forecast", 0.95)):
        covered = [each[name] for each in fits if not np.isnan(each.get(name, np.nan))]
        assert sum(covered) >= stats.binom.ppf(0.005, len(covered), level)


@pytest.mark.slow
def test_a_logit_panel_beside_a_moving_state_has_robust_errors():
    with allowing(ApproximationWarning, match="The standard errors rest on only"):
        assert not np.isnan(judged(1255)["robust"])


def test_a_factor_that_is_all_but_one_series_is_found():
    data = MACRO[["unemp", "tbilrate"]].join(400 * np.log(MACRO[["realgdp", "realinv"]]).diff())
    data = data[2:].reset_index(drop=True)
    peer = sm.tsa.DynamicFactor(data - data.mean(), k_factors=1, factor_order=1)
    p = peer.fit(disp=0, maxiter=500).params.to_numpy()
    model = DynamicFactorProbit(data, kinds="continuous")
    theirs = model.loglike(np.r_[data.mean(), p[:4] * np.sign(p[0]), p[8], p[4:8]])
    with allowing(BoundaryWarning):
        assert model.fit().llf > theirs - 0.5


def test_a_censored_series_has_the_scale_of_its_latent_variable():
    y = 50 * np.maximum(-2.2 + X[:, 1] + NOISE, 0)
    default, vague = (
        DynamicProbit(y, X, time_varying=[], kinds=Censored(lower=0), **prior).fit()
        for prior in ({}, {"prior_cov": 1e6})
    )
    gap = default.model.smooth(vague.params).smoothed_state[:, -1] - vague.coefficients.params
    assert_allclose(gap / vague.coefficients.bse, 0, atol=0.3)


def test_the_prior_of_a_measured_slope_leaves_it_to_the_data_or_says_so():
    model = UnobservedComponentsProbit(MACRO["cpi"], "strend", kinds="continuous")
    res, post = model.fit(), model.fit_bayes(nsim=200, rng=0)
    assert_allclose((post.params - res.params) / res.bse, 0, atol=0.5)
    tight = {"sigma2.trend": sd_prior(stats.expon(scale=0.01))}
    with pytest.warns(SpecificationWarning, match="prior of 'sigma2.trend' overrules"):
        model.fit_bayes(tight, nsim=200, rng=0)


def test_a_refit_at_another_level_blames_the_prior():
    y = 100 + NOISE.cumsum() + X[:, 1]
    res = UnobservedComponentsProbit(y, "llevel", kinds="continuous").fit()
    assert SpecificationWarning in caught(lambda: res.apply(y + 1000, refit=True))[1]
    assert_allclose(res.apply(y + 1, refit=True).params, res.params, rtol=0.01)


def test_a_series_wholly_at_its_limit_is_named():
    model = DynamicProbit(np.full(30, 0.5), kinds=Censored(lower=0.5))
    assert SpecificationWarning in caught(model.fit)[1]


class LocalLevel(ProbitMLEModel):
    param_names, start_params = ("sigma2.measurement", "sigma2.level"), (0.5, 0.5)

    def __init__(self, endog):
        super().__init__(endog, k_states=1, initialization="approximate_diffuse")
        self["design"] = self["transition"] = self["selection"] = [[1.0]]

    def transform_params(self, unconstrained):
        return unconstrained**2

    def untransform_params(self, constrained):
        return constrained**0.5

    def update(self, params, **kwargs):
        self["obs_cov", 0, 0], self["state_cov", 0, 0] = super().update(params, **kwargs)


def test_an_estimated_noise_of_a_binary_series_is_named_as_the_fault():
    model = LocalLevel(np.sin(np.arange(400) / 30) + NOISE > 0)
    with pytest.raises(SpecificationWarning, match="measurement' sets obs_cov"):
        model.fit()
    assert not caught(lambda: model.fit_constrained({"sigma2.level": 0.01}))[1]


@pytest.mark.parametrize("slope", [3e3, 1e5])
@pytest.mark.parametrize("drifting", [[], [0]])
def test_a_precise_regression_keeps_its_digits(slope, drifting):
    y = slope * X[:, 1] + NOISE
    model = DynamicProbit(y, X, time_varying=drifting, kinds="continuous")
    variances = model.smooth([0.01] * len(drifting) + [1.0]).smoothed_state_cov[1, 1]
    steps, noise = np.arange(400), 1 + 1e-12 * np.diff(y).var()  # see kinds.md
    cov = noise * np.eye(400) + 0.01 * len(drifting) * np.minimum(steps[:, None], steps)
    assert_allclose(variances, np.linalg.inv(X.T @ np.linalg.solve(cov, X))[1, 1], rtol=1e-3)


def test_data_that_are_impossible_without_noise_have_an_infinite_ratio():
    model = DynamicProbit((X[:, 1] + NOISE).clip(0), X, time_varying=[], kinds=Censored(lower=0))
    assert model.fit().test_zero_variance().iloc[0].tolist() == [np.inf, 0.0]


def test_longleys_collinear_regression_is_ols():
    data, formula = sm.datasets.longley.load_pandas().data, "TOTEMP ~ GNP + UNEMP + ARMED + YEAR"
    ours = UnobservedComponentsProbit.from_formula(formula, data, kinds="continuous").fit()
    peer = sm.OLS.from_formula(formula, data).fit()
    assert_allclose(ours.coefficients.params, peer.params, rtol=1e-3)
    assert_allclose(ours.coefficients.bse, peer.bse * (11 / 16) ** 0.5, rtol=0.02)


@pytest.mark.parametrize("sd", [0.3, 0.1, 1e-3])
def test_the_posterior_of_a_close_regression_is_found(sd):
    y = 1000 + 5 * X[:, 1] + sd * NOISE
    post = UnobservedComponentsProbit(y, exog=X, kinds="continuous").fit_bayes(nsim=300, rng=0)
    ours, peer = post.coefficients, sm.OLS(y, X).fit()
    assert_allclose((ours.params - peer.params) / peer.bse, 0, atol=0.25)
    assert_allclose(ours.bse, peer.bse, rtol=0.2)


def test_a_prior_too_far_off_for_the_data_to_move_it_is_named():
    flow = sm.datasets.nile.load_pandas().data["volume"]
    model = UnobservedComponentsProbit(flow, "llevel", kinds="continuous")
    priors = {"sigma2.level": sd_prior(stats.halfnorm(scale=0.3))}
    with pytest.warns(SpecificationWarning, match="level' overrules"):
        model.fit_bayes(priors, nsim=100, rng=0)
    assert SpecificationWarning in caught(lambda: model.fit(priors=priors))[1]
