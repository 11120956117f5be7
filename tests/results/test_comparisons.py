"""Likelihood-ratio tests, tables of criteria, and tests of a formula's terms."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from panel_cases import panel
from patsy import DesignInfo
from scipy import stats

from cases import monthly
from ssprobit import (
    Autoregressive,
    DataError,
    DynamicProbit,
    SpecificationError,
    UnobservedComponentsProbit,
    compare,
)

DATA = monthly(240).assign(season=lambda d: d.index.quarter)


def fit(formula, data=DATA, **options):
    return DynamicProbit.from_formula(formula, data, **{"time_varying": [], **options}).fit()


def test_regressors_are_tested_as_by_two_probits_across_classes():
    large, small = (smf.probit(x, DATA).fit(disp=0) for x in ("y ~ x + C(season)", "y ~ x"))
    statistic = 2 * (large.llf - small.llf)
    for restricted in (fit("y ~ x"), UnobservedComponentsProbit.from_formula("y ~ x", DATA).fit()):
        found = fit("y ~ x + C(season)").compare_lr_test(restricted)
        assert_allclose(found, [statistic, stats.chi2.sf(statistic, 3), 3], rtol=1e-5)


def test_an_autoregression_is_tested_with_the_persistence_that_vanishes():
    large = fit("y ~ x", components=[Autoregressive(1)])
    statistic, pvalue, df = large.compare_lr_test(fit("y ~ x"))
    assert df == 2
    assert pvalue == pytest.approx(stats.chi2.sf(statistic, [1, 2]).mean())
    assert_allclose(large.test_zero_variance().iloc[0], [statistic, pvalue], rtol=1e-3)


def test_a_drift_is_tested_on_the_boundary():
    large, small = fit("y ~ x", time_varying=["Intercept"]), fit("y ~ x")
    statistic, pvalue, df = large.compare_lr_test(small)
    assert (df, pvalue) == (1, pytest.approx(stats.chi2.sf(statistic, 1) / 2))
    at_given_value = large.model.fit_constrained({"sigma2.Intercept": 0.5})
    statistic, pvalue, _ = large.compare_lr_test(at_given_value)
    assert pvalue == pytest.approx(stats.chi2.sf(2 * (large.llf - at_given_value.llf), 1))


def test_the_table_has_the_criteria_and_their_gaps():
    formulas = ["y ~ 1", "y ~ x", "y ~ x + w"]
    table = compare({x: fit(x) for x in formulas})
    peers = [smf.probit(x, DATA).fit(disp=0) for x in formulas]
    expected = np.array([[x.nobs, x.llf, x.df_model + 1, x.aic, x.bic] for x in peers])
    assert list(table.index) == formulas
    assert_allclose(
        table, np.c_[expected, expected[:, 3:] - expected[:, 3:].min(axis=0)], atol=1e-8
    )


def test_blank_rows_and_their_order_do_not_count():
    data = panel(units=40).assign(y=lambda d: d["y"].where(d["year"] > 2001))
    fits = [
        fit("y ~ x + (1 | firm)", x) for x in (data, data.dropna().sample(frac=1, random_state=0))
    ]
    assert_allclose(compare(fits)[["aic_gap", "bic_gap"]], 0, atol=1e-3)


def test_the_cure_for_lags_makes_the_rows_the_same():
    large = fit("y ~ x", lags=3)
    with pytest.raises(DataError, match=r"237 rows.*239.*Fit the restricted one again without its"):
        large.compare_lr_test(fit("y ~ x", lags=1))
    assert large.compare_lr_test(fit("y ~ x", DATA[2:], lags=1))[2] == 2


@pytest.mark.parametrize(
    ("other", "error", "message"),
    [
        (lambda: fit("y ~ 1", DATA[1:]), DataError, "drop those in which either lacks"),
        (lambda: fit("y ~ 1", DATA.assign(y=1 - DATA["y"])), DataError, "outcomes or weights"),
        (lambda: fit("y ~ 1", weights=np.full(240, 2.0)), DataError, "outcomes or weights"),
        (lambda: fit("y ~ 1", kinds="continuous"), DataError, "one kind of outcome"),
        (lambda: fit("y ~ 1", prior_cov=3), SpecificationError, "Bayes factor"),
        (lambda: fit("y ~ x + w + C(season)"), ValueError, "the larger model's"),
        (lambda: fit("y ~ x"), ValueError, "not nested"),
        (lambda: fit("y ~ 1").model.fit(likelihood="pfm"), ValueError, "the same likelihood="),
        (lambda: fit("y ~ 1").model.fit_bayes(rng=0), TypeError, "log_evidence"),
    ],
)
def test_what_cannot_be_tested_is_refused(other, error, message):
    with pytest.raises(error, match=message):
        fit("y ~ w + C(season)").compare_lr_test(other())


@pytest.mark.parametrize("cov_type", ["nonrobust", "HC0"])
@pytest.mark.parametrize(
    "options",
    [{}, {"skip_single": True, "combine_terms": ["x"], "extra_constraints": [("same", "x = w")]}],
)
def test_terms_are_tested_as_probits_are(options, cov_type):
    formula = "y ~ x * C(season) + w"
    model = DynamicProbit.from_formula(formula, DATA, time_varying=[])
    found = model.fit(cov_type=cov_type.replace("nonrobust", "approx")).coefficients
    peer = smf.probit(formula, DATA).fit(disp=0, cov_type=cov_type)
    found = found.wald_test_terms(scalar=True, **options).table
    if options:  # statsmodels 0.14 takes only a matrix there
        matrix = DesignInfo(peer.model.exog_names).linear_constraint("x = w").coefs
        options = {**options, "extra_constraints": [("same", matrix)]}
    expected = peer.wald_test_terms(scalar=True, **options).table
    pd.testing.assert_frame_equal(found, expected.astype(float), rtol=1e-3, check_dtype=False)


def test_a_static_model_is_the_drifting_one_with_no_variance():
    rng = np.random.default_rng(3)
    y = np.cumsum(rng.normal(0, 0.1, 300)) + rng.normal(size=300) > 0
    drifting, still = DynamicProbit(y).fit(), DynamicProbit(y, time_varying=[]).fit()
    expected = drifting.test_zero_variance().iloc[0]
    assert_allclose(drifting.compare_lr_test(still)[:2], expected, rtol=1e-3)


def test_first_values_do_not_flatter_a_series_without_noise():
    output = 100 * np.log(sm.datasets.macrodata.load_pandas().data["realgdp"])
    names = ["rtrend", "strend"]
    ours = [UnobservedComponentsProbit(output, x, kinds="continuous").fit().aic for x in names]
    theirs = [sm.tsa.UnobservedComponents(output, x).fit(disp=0).aic for x in names]
    assert np.diff(ours) == pytest.approx(np.diff(theirs), abs=4)


def test_fits_under_a_given_prior_and_on_other_rows_are_not_compared():
    data = pd.DataFrame({"y": [1.0, 1, 0, 1, 0, 0, 1, 0], "x": [1, 3, 2, 0, 4, 1, 2, 2]})

    def fit(formula, missing=-1, **options):
        rows = data.assign(y=data["y"].mask(data.index == missing))
        return DynamicProbit.from_formula(formula, rows, time_varying=[], **options).fit()

    with pytest.raises(SpecificationError, match="averages over a prior"):
        compare([fit("y ~ x"), fit("y ~ x", prior_mean=0)])
    with pytest.raises(DataError, match="same rows"):
        fit("y ~ x", 0).compare_lr_test(fit("y ~ 1", 1))
