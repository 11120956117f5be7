"""Panels in the forms that people have them, and with slopes that the data barely show."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from panel_cases import panel
from scipy import stats
from simulated import drawn
from statsmodels.tools.numdiff import approx_hess3

from ssprobit import (
    DynamicProbit,
    SpecificationError,
    SpecificationWarning,
    UnobservedComponentsProbit,
)

STILL = {"time_varying": []}
TIMED = {"time": "year", "unit": "firm", **STILL}


def without_slopes():
    rng, (firm, year) = np.random.default_rng(0), np.indices((200, 8)).reshape(2, -1)
    x = rng.normal(size=1600) + rng.normal(size=200)[firm]
    latent = -0.5 + 0.5 * x + rng.normal(0, 0.9, 200)[firm] + rng.normal(size=1600)
    return pd.DataFrame({"firm": firm, "year": year, "t": year - 3.5, "x": x, "y": latent > 0})


@pytest.mark.parametrize("term", ["y.shift(1)", "x.shift(1).fillna(0)", "x.diff()"])
@pytest.mark.parametrize("bar, options", [("", TIMED), ("+ (1 | firm)", STILL)])
def test_a_lag_in_a_formula_never_reads_another_unit(term, bar, options):
    with pytest.raises(SpecificationError, match="groupby"):
        DynamicProbit.from_formula(f"y ~ {term} {bar}", panel(), **options)


def test_a_regressor_is_lagged_within_its_unit_and_forecast():
    data, formula = panel(keep=1.0).sort_values("year"), "y ~ x.groupby(firm).shift(1)"
    made = data.assign(before=data.groupby("firm")["x"].shift(1))
    own = DynamicProbit.from_formula(formula, data, prior_cov=2.0, **TIMED).smooth()
    by_hand = DynamicProbit.from_formula("y ~ before", made.dropna(), prior_cov=2.0, **TIMED)
    last = data[data["year"] == 2005].assign(year=2006)
    expected = by_hand.smooth().forecast(exog=last.assign(before=last["x"]))
    assert_allclose(own.forecast(exog=last.drop(columns="x")), expected, atol=1e-5)
    with pytest.warns(SpecificationWarning, match="not earlier in time"):
        DynamicProbit.from_formula(formula, data[::-1], **TIMED)


def test_without_time_the_index_only_names_the_rows():
    data, formula = panel(), "y ~ x + (1 | firm)"
    plain = DynamicProbit.from_formula(formula, data, **STILL).smooth([0.5])
    for other in (data.sample(frac=1, random_state=0), data.set_index("firm")):
        res = DynamicProbit.from_formula(formula, other, **STILL).smooth([0.5])
        assert res.llf == pytest.approx(plain.llf)
        assert res.fittedvalues.index.equals(other.index)
        assert res.forecast(exog=other[:3]).index.equals(other.index[:3])
        assert res.append(other[:3]).nobs == len(data) + 3


def test_levels_of_the_index_serve_as_unit_and_time():
    data, formula = panel(), "y ~ x + (1 | firm)"
    plain, indexed = (
        DynamicProbit.from_formula(formula, each, **TIMED).smooth([0.5])
        for each in (data, data.set_index(["firm", "year"]))
    )
    new = data[data["year"] == 2005].assign(year=2006)
    assert_allclose(
        indexed.forecast(exog=new.set_index(["firm", "year"])), plain.forecast(exog=new)
    )


def test_a_regressor_that_is_its_own_unit_mean_is_refused():
    with pytest.raises(SpecificationError, match="constant within"):
        DynamicProbit.from_formula("y ~ sector", panel(), unit_means=["sector"], **TIMED)


def test_any_event_says_when_it_pools_the_units():
    res = DynamicProbit.from_formula("y ~ (1 | firm)", panel(), time="year", **STILL).smooth([0.5])
    with pytest.warns(SpecificationWarning, match="no unit="):
        res.get_forecast(exog=pd.DataFrame({"firm": ["f00", "f01"], "year": 2006})).prob_any_event()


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


@pytest.mark.parametrize("seed", [1063, 1139, 1153])
@pytest.mark.slow
def test_a_search_does_not_stall_between_an_autoregression_and_the_noise(seed):
    model, params = drawn(seed)[2][:2]
    from_truth = model.fit([params[name] for name in model.param_names], cov_type="none")
    assert model.fit().llf > from_truth.llf - 0.01
