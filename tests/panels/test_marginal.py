"""A panel with one static intercept, whose likelihood comes from quadrature alone."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from panel_cases import by_quadrature, on_a_grid, panel
from scipy import integrate, optimize, special, stats
from statsmodels.tools.numdiff import approx_fprime, approx_hess3

from ssprobit import ConvergenceWarning, DynamicProbit, OrderedDynamicProbit, SpecificationError
from ssprobit import UnobservedComponentsProbit as Components


def static(formula, data, kind=DynamicProbit, **options):
    return kind.from_formula(formula, data, time_varying=[], **options)


def assert_is_the_maximum(llf, found, errors, value):
    """Compare with a log-likelihood's own derivatives, taken in standard errors."""
    zero = np.zeros(len(found))
    score = approx_fprime(zero, lambda x: llf(found + errors * x), 1e-3, centered=True)
    cov = np.linalg.inv(-approx_hess3(zero, lambda x: llf(found + errors * x), 1e-2))
    assert value == pytest.approx(llf(found), abs=1e-4)
    assert np.abs(cov @ score).max() < 0.02
    assert_allclose(cov.diagonal() ** 0.5, 1, rtol=5e-3)


def estimates(res):
    return np.r_[res.coefficients.params, res.params], np.r_[res.coefficients.bse, res.bse]


@pytest.mark.parametrize(("units", "periods", "sd"), [(8, 30, 1), (150, 5, 1), (150, 8, 5)])
@pytest.mark.parametrize("as_parameters", [False, True])
def test_estimates_and_errors_are_those_of_the_exact_likelihood(units, periods, sd, as_parameters):
    data, formula = panel(1, units, periods, sd), "y ~ size + (1 | firm)"
    res = (Components.from_formula(formula, data) if as_parameters else static(formula, data)).fit()
    found = np.r_[res.coefficients.params, res.params["sigma2.firm"]]
    errors = np.r_[res.coefficients.bse, res.bse["sigma2.firm"]]

    def llf(x):
        return by_quadrature(data["y"], x[0] + x[1] * data["size"], data["firm"], x[2] ** 0.5)[0]

    assert_is_the_maximum(llf, found, errors, res.llf)
    assert "quadrature" in str(res.summary(profile=False))


def test_cut_points_have_their_exact_errors():
    data = panel(2, 80)
    res = static("grade ~ x + (1 | firm)", data, OrderedDynamicProbit).fit()

    def llf(x):
        ends = np.array([-np.inf, 0, x[3], np.inf])[data["grade"].to_numpy()[:, None] + [0, 1]]

        def log_density(signals):
            low, high = (each[:, None] - signals for each in ends.T)
            return np.log(special.ndtr(high) - special.ndtr(low) + 1e-300)

        return on_a_grid(log_density, x[0] + x[1] * data["x"], data["firm"], x[2] ** 0.5)[0]

    assert_is_the_maximum(llf, *estimates(res), res.llf)


def test_huge_counts_give_the_errors_of_a_regression_on_the_units_own_levels():
    """Louis's two terms would cancel here to one part in a million."""
    rng, data = np.random.default_rng(0), panel(units=60, keep=1)
    levels = rng.normal(12, 0.7, 60)
    data["count"] = rng.poisson(np.exp(levels[data["firm"].str[1:].astype(int)]))
    found, errors = estimates(static("count ~ 1 + (1 | firm)", data, kinds="poisson").fit())
    assert_allclose(found, [levels.mean(), levels.var()], rtol=2e-3)
    assert_allclose(errors, [stats.sem(levels, ddof=0), levels.var() * (2 / 60) ** 0.5], rtol=5e-3)


@settings(max_examples=12)
@given(st.integers(0, 999), st.sampled_from([0.0, 1e-9, 1e-3, 0.5, 30.0]))
def test_the_likelihood_and_its_slope_at_any_variance(seed, variance):
    data = panel(seed, 25, 4)
    model = static("y ~ 1 + (1 | firm)", data)

    def llf(variance):
        def loss(level):
            offset = np.full(len(data), level)
            return -by_quadrature(data["y"], offset, data["firm"], max(variance, 1e-14) ** 0.5)[0]

        return -optimize.minimize_scalar(loss, (-1, 1)).fun

    here, step = llf(variance), 1e-5 * (1 + variance)
    assert model.loglike([variance]) == pytest.approx(here, abs=2e-5)
    slope = (llf(variance + step) - here) / step
    assert model.score([variance])[0] == pytest.approx(slope, rel=2e-3, abs=2e-3)


@pytest.mark.parametrize("link", ["probit", "logit"])
@pytest.mark.parametrize("variance", [1e3, 1e6])
def test_a_huge_variance_leaves_the_likelihood_of_a_threshold(variance, link):
    """Without noise a unit has all its events or none, and its edge is then a step."""
    data = panel(units=30, periods=4, keep=1)
    data["y"] = 1.0 * (data["sector"] == 0)
    model = static("y ~ 1 + (1 | firm)", data, link=link)
    sd, log_cdf = variance**0.5, {"probit": special.log_ndtr, "logit": special.log_expit}[link]
    signal = np.linspace(-60, 60, 24001)

    def log_chance(level):  # of four events, which beyond this range are certain
        inside = np.exp(4 * log_cdf(signal)) * stats.norm.pdf(signal, level, sd)
        return np.log(integrate.trapezoid(inside, signal) + stats.norm.sf(60, level, sd))

    best = optimize.minimize_scalar(lambda x: -10 * log_chance(x) - 20 * log_chance(-x), (-sd, 0))
    assert model.loglike([variance], maxiter=12) == pytest.approx(-best.fun, abs=1e-4)


def test_an_optimiser_that_is_asked_for_runs_and_ends_at_the_same_point():
    model, seen = static("y ~ x + (1 | firm)", panel(units=100)), []
    newton, lbfgs = model.fit(), model.fit(callback=seen.append)
    assert newton.mle_settings["optimizer"] == "newton" and newton.mle_retvals["converged"]
    assert lbfgs.mle_settings["optimizer"] == "lbfgs" and seen
    assert_allclose(newton.params, lbfgs.params, atol=0.01 * newton.bse.iloc[0])
    with pytest.warns(ConvergenceWarning):
        model.loglike([1.0], maxiter=1)


@pytest.mark.filterwarnings("ignore:The standard errors rest on only")
def test_the_correction_of_clustered_errors_counts_rows_as_statsmodels_does():
    model = static("y ~ x + (1 | firm)", panel(1, 10, 30, keep=1))
    plain, corrected = (
        model.fit(cov_type="cluster", cov_kwds={"groups": "firm", "use_correction": x}).coefficients
        for x in (False, True)
    )
    assert_allclose((corrected.bse / plain.bse) ** 2, 10 / 9 * 299 / 297)


def test_a_regressor_too_far_from_zero_is_refused_as_in_a_series():
    model = static("y ~ I(x + 3e7) + (1 | firm)", panel(units=200))
    for call in (model.fit, lambda: model.smooth([1.0])):
        with pytest.raises(SpecificationError, match="centre regressors"):
            call()
