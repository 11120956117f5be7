"""Random slopes that the data barely show."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.tools.numdiff import approx_hess3

from ssprobit import DynamicProbit, UnobservedComponentsProbit

STILL = {"time_varying": []}


def without_slopes():
    rng, (firm, year) = np.random.default_rng(0), np.indices((200, 8)).reshape(2, -1)
    x = rng.normal(size=1600) + rng.normal(size=200)[firm]
    latent = -0.5 + 0.5 * x + rng.normal(0, 0.9, 200)[firm] + rng.normal(size=1600)
    return pd.DataFrame({"firm": firm, "year": year, "t": year - 3.5, "x": x, "y": latent > 0})


@pytest.mark.slow
def test_a_weak_correlated_slope():
    res = DynamicProbit.from_formula("y ~ x + (1 + x | firm)", without_slopes(), **STILL).fit()
    statistic, pvalue = res.test_zero_variance().loc["sigma2.firm.x"]
    assert pvalue == pytest.approx(stats.chi2.sf(statistic, [1, 2]).mean())
    params = res.params.to_numpy()
    hessian = approx_hess3(params, lambda x: res.model.loglike(x, tol=1e-11), epsilon=params / 100)
    errors = np.sqrt(np.linalg.inv(-hessian).diagonal())
    assert_allclose(res.bse, errors, rtol=0.01)
    assert_allclose(res.conf_int().iloc[2], [params[2] - 1.96 * errors[2], 1], atol=0.01)
    upper = res.conf_int(method="profile").loc["sigma2.firm.x", 1] ** 0.5
    assert f"{upper:.4f}" in str(res.summary(profile=True).tables[-1])


@pytest.mark.filterwarnings("ignore::ssprobit.BoundaryWarning")
@pytest.mark.slow
@pytest.mark.parametrize("left_out", [None, 7])
def test_a_weak_slope_leaves_the_coefficients_their_errors(left_out):
    """From a correlation of 0.9 to 1 the likelihood rises by 0.002. A search may end anywhere."""
    data = without_slopes().loc[lambda d: d["firm"] % 14 != left_out]
    plain = DynamicProbit.from_formula("y ~ x + t + (1 | firm)", data, **STILL).fit().coefficients
    with pytest.warns(match="(flat or still rising in|on the boundary:) corr"):
        res = DynamicProbit.from_formula("y ~ x + t + (1 + t | firm)", data, **STILL).fit()
    assert_allclose(res.coefficients.bse, plain.bse, rtol=0.15)  # the slope's variance adds a tenth


@pytest.mark.filterwarnings("ignore::ssprobit.BoundaryWarning")
@pytest.mark.slow
def test_a_random_slope_has_one_error_as_a_state_and_as_a_parameter():
    data = without_slopes()
    other = UnobservedComponentsProbit.from_formula(
        "y ~ 0 + x + (1 + x | firm)", data, time="year", level="llevel"
    )
    as_state = DynamicProbit.from_formula("y ~ x + (1 + x | firm)", data, **STILL).fit()
    assert other.fit().bse["beta.x"] == pytest.approx(as_state.coefficients.bse["x"], rel=0.2)
