"""Random slopes that the data barely show.

The sample decides whether such a slope's correlation ends inside its range, at an end of it or on
a flat stretch. These tests hold in each case.
"""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from panel_cases import with_a_slope
from scipy import optimize, stats
from statsmodels.tools.numdiff import approx_hess3

from cases import allowing, caught
from ssprobit import (
    BoundaryWarning,
    DynamicProbit,
    FlatLikelihoodWarning,
    UnobservedComponentsProbit,
)

pytestmark = pytest.mark.slow
WEAK = BoundaryWarning, FlatLikelihoodWarning


def without_slopes(seed):
    rng, (firm, year) = np.random.default_rng(seed), np.indices((200, 8)).reshape(2, -1)
    x = rng.normal(size=1600) + rng.normal(size=200)[firm]
    latent = -0.5 + 0.5 * x + rng.normal(0, 0.9, 200)[firm] + rng.normal(size=1600)
    return pd.DataFrame({"firm": firm, "year": year, "t": year - 3.5, "x": x, "y": latent > 0})


def static(formula, data):
    return DynamicProbit.from_formula(formula, data, time_varying=[])


def weakly_fitted(formula, data):
    """Fit, and check that a warning comes exactly where a standard error is missing."""
    res, warned = caught(static(formula, data).fit)
    assert warned <= set(WEAK)
    assert bool(warned) == res.bse.isna().any()
    return res


@pytest.mark.parametrize("seed", range(6))
def test_a_weak_correlated_slope(seed):
    data = without_slopes(seed)
    res = weakly_fitted("y ~ x + (1 + x | firm)", data)
    statistic, pvalue = res.test_zero_variance().loc["sigma2.firm.x"]
    nested = static("y ~ x + (1 | firm)", data).fit()
    assert statistic == pytest.approx(2 * (res.llf - nested.llf), abs=0.05)
    assert pvalue == pytest.approx(stats.chi2.sf(statistic, [1, 2]).mean())

    params, has_error = res.params.to_numpy(), res.bse.notna().to_numpy()
    assert has_error[0]
    if not has_error[2]:  # then the nearer end of the correlation's range fits as well
        edge = np.r_[params[:2], np.copysign(0.9999, params[2])]
        assert res.model.loglike(edge) > res.llf - 0.05

    def loglike(free):
        moved = params.copy()
        moved[has_error] = free
        return res.model.loglike(moved, tol=1e-11)

    steps = np.r_[params[:2] / 100, 0.005][has_error]
    hessian, errors = approx_hess3(params[has_error], loglike, epsilon=steps), np.full(3, np.nan)
    errors[has_error] = np.sqrt(np.linalg.inv(-hessian).diagonal())
    assert_allclose(res.bse, errors, rtol=0.01)
    wald = params[2] + 1.96 * errors[2] * np.array([-1, 1])
    assert_allclose(res.conf_int().iloc[2], wald.clip(-1, 1), atol=0.01)

    upper = res.conf_int(method="profile").loc["sigma2.firm.x", 1]
    assert f"{upper**0.5:.4f}" in str(res.summary(profile=True).tables[-1])


@pytest.mark.parametrize("seed", range(4))
def test_a_weak_slopes_interval_ends_where_a_constrained_fit_is_rejected(seed):
    res = weakly_fitted("y ~ x + (1 + x | firm)", without_slopes(seed))
    upper = res.conf_int(method="profile").loc["sigma2.firm.x", 1]
    with allowing(*WEAK):
        held = res.model.fit_constrained({"sigma2.firm.x": upper})
    assert 2 * (res.llf - held.llf) == pytest.approx(stats.chi2.ppf(0.95, 1), abs=0.05)


@pytest.mark.parametrize(("seed", "left_out"), [(0, 7), *((seed, None) for seed in range(4))])
def test_a_weak_slope_leaves_the_coefficients_their_errors(seed, left_out):
    """From a correlation of 0.9 to 1 the likelihood may rise by 0.002. A search may end anywhere.

    The reference is in terms of the covariance's root, where neither end is a boundary.
    """
    data = without_slopes(seed).loc[lambda d: d["firm"] % 14 != left_out]
    res = weakly_fitted("y ~ x + t + (1 + t | firm)", data)

    def loss(v):
        offset, root = v[0] + v[1] * data["x"] + v[2] * data["t"], np.array([[v[3], 0], v[4:]])
        return -with_a_slope(data["y"], offset, data["t"], data["firm"], root)

    (first, second), corr = res.params.to_numpy()[:2] ** 0.5, res.params.iloc[2]
    found = np.r_[res.coefficients.params, first, second * corr, second * (1 - corr**2) ** 0.5]
    best = optimize.minimize(loss, found, method="SLSQP", tol=1e-5)
    assert loss(found) < best.fun + 0.1
    errors = np.linalg.inv(approx_hess3(best.x, loss, epsilon=1e-3)).diagonal()[:3] ** 0.5
    assert_allclose(res.coefficients.bse, errors, rtol=0.05)


@pytest.mark.parametrize("seed", range(4))
def test_a_random_slope_has_one_error_as_a_state_and_as_a_parameter(seed):
    data = without_slopes(seed)
    as_state = weakly_fitted("y ~ x + (1 + x | firm)", data)
    with allowing(*WEAK):
        as_parameter = UnobservedComponentsProbit.from_formula(
            "y ~ 0 + x + (1 + x | firm)", data, time="year", level="llevel"
        ).fit()
    assert as_parameter.bse["beta.x"] == pytest.approx(as_state.coefficients.bse["x"], rel=0.05)
