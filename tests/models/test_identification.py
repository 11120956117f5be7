"""A model that the rows cannot identify is mended or refused."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from panel_cases import panel

from cases import allowing, assert_within, regression
from ssprobit import (
    ApproximationWarning,
    Autoregressive,
    BoundaryWarning,
    DynamicFactorProbit,
    DynamicProbit,
    FlatLikelihoodWarning,
    MultivariateDynamicProbit,
    OrderedDynamicProbit,
    Seasonal,
    SpecificationError,
    SpecificationWarning,
    UnobservedComponentsProbit,
    backtest,
)

BY_FIRM = {"time": "year", "unit": "firm", "time_varying": []}


def plants(n=400):
    rng = np.random.default_rng(0)
    region = pd.Categorical(rng.choice(["north", "south", "west"], n))
    data = pd.DataFrame({"x": rng.normal(size=n), "region": region, "w": 1.0})
    latent = 0.5 * data["x"] + 0.4 * (region == "west") + rng.normal(size=n)
    return data.assign(y=1 * (latent > 0), other=1 * (latent + rng.normal(size=n) > 0))


def static(formula, data, **options):
    return DynamicProbit.from_formula(formula, data, **{"time_varying": [], **options})


def dynamic_panel(units=1500, lag=0.5):
    """Five years from a process that began long before them."""
    rng, y, years = np.random.default_rng(1), np.zeros(units), []
    effect = rng.normal(size=units)
    for year in range(-20, 5):
        x = rng.normal(size=units)
        y = 1.0 * (0.5 * x + lag * (y - 0.5) + effect + rng.normal(size=units) > 0)
        years.append(pd.DataFrame({"firm": range(units), "year": year, "x": x, "y": y}))
    return pd.concat(years[20:], ignore_index=True)


@pytest.mark.parametrize("method", ["fit", "fit_bayes"])
def test_collinear_regressors_are_refused_by_name(method):
    data = plants().assign(twice=lambda d: 2 * d["x"])
    exog, both = sm.add_constant(data[["x", "twice"]]), data[["y", "other"]]
    for model in (
        static("y ~ x + twice", data),
        static("y ~ x + twice", data, time_varying=["Intercept"]),
        UnobservedComponentsProbit.from_formula("y ~ x + twice", data),
        UnobservedComponentsProbit(data["y"], "llevel", exog=exog[["x", "twice"]]),
        MultivariateDynamicProbit(both, exog, time_varying=[]),
        DynamicFactorProbit(both, exog=exog[["x", "twice"]]),
    ):
        with pytest.raises(SpecificationError, match=r"collinear.*twice' is a linear comb.*x'"):
            getattr(model, method)()


def test_a_prior_or_a_constraint_identifies_collinear_regressors():
    data = plants().assign(copy=lambda d: d["x"])
    shared = static("y ~ x + copy", data, prior_cov=3).fit().coefficients.params
    assert shared["x"] == pytest.approx(shared["copy"])
    model = UnobservedComponentsProbit.from_formula("y ~ x + copy", data)
    res, probit = model.fit_constrained({"beta.copy": 0}), smf.probit("y ~ x", data).fit(disp=0)
    assert_allclose(res.params[:2], probit.params, atol=1e-5)


def test_period_dummies_take_the_first_period_that_a_lag_leaves_as_their_base():
    data = dynamic_panel(300)
    res = static("y ~ x + C(year)", data, lags=1, **BY_FIRM).fit()
    data["lag"] = data.groupby("firm")["y"].shift()
    probit = smf.probit("y ~ x + C(year) + lag", data.dropna()).fit(disp=0)
    ours = res.coefficients.summary_frame().rename({"y.L1": "lag"})
    assert sorted(ours.index) == sorted(probit.params.index)
    assert_allclose(
        ours.loc[probit.params.index].iloc[:, :2], np.c_[probit.params, probit.bse], 1e-4
    )


@pytest.mark.parametrize("absent", ["north", "south"])
@pytest.mark.parametrize("how", ["filtered", "no outcome", "no weight"])
def test_a_category_without_rows_that_count_is_left_out(absent, how):
    data = plants()
    is_kept = data["region"] != absent
    used = data[is_kept].astype({"region": str})
    probit = smf.probit("y ~ x + region", used).fit(disp=0)
    if how == "filtered":
        model = static("y ~ x + region", data[is_kept])
    elif how == "no outcome":
        model = static("y ~ x + region", data.assign(y=data["y"].where(is_kept)))
    else:
        model = static("y ~ x + region", data.assign(w=1.0 * is_kept), weights="w")
    res = pickle.loads(pickle.dumps(model.fit()))
    pd.testing.assert_series_equal(res.coefficients.params, probit.params, atol=1e-5)
    pd.testing.assert_series_equal(res.coefficients.bse, probit.bse, atol=1e-5)
    assert res.aic == pytest.approx(probit.aic)
    assert how == "no weight" or f"row that counts: 'region[T.{absent}]'" in " ".join(
        str(res.summary()).split()
    )


def test_a_parameter_of_an_empty_category_is_refused():
    data = plants().query("region != 'south'")
    with pytest.raises(SpecificationError, match=r"'region\[T.south\]' is zero in every row"):
        UnobservedComponentsProbit.from_formula("y ~ x + region", data).fit()


def test_a_backtests_window_may_lack_what_the_sample_has():
    y, exog = regression(80, variance=0.0)
    exog = exog.assign(copy=np.where(np.arange(80) < 50, exog["x"], 0.0))
    with allowing(BoundaryWarning):
        scores = backtest(DynamicProbit(y, exog, time_varying=[]), 40, refit_every=20).scores()
    assert np.isfinite(scores).all(axis=None)
    with pytest.raises(SpecificationError, match="collinear"):
        DynamicProbit(y[:40], exog[:40], time_varying=[]).fit()


def test_an_ordered_model_needs_a_constant_or_dummies_that_make_one():
    data = panel(units=40)
    with pytest.raises(SpecificationError, match="no constant"):
        OrderedDynamicProbit.from_formula("grade ~ 0 + x", data, time_varying=[]).fit_bayes()
    full, based = (
        OrderedDynamicProbit.from_formula(f"grade ~ {x} + C(sector)", data, time_varying=[]).fit()
        for x in "01"
    )
    assert full.llf == pytest.approx(based.llf, abs=1e-6)


@pytest.mark.parametrize(
    ("formula", "words"),
    [
        ("y ~ x + (1 | row)", "one outcome for each member"),
        ("y ~ x + (1 | world)", "has one member"),
        ("y ~ x + (1 | firm) + (1 | twin)", "the same members"),
        ("y ~ year + (1 + year || firm)", "'year' lies far from zero.*such as 200"),
    ],
)
def test_random_effects_that_the_rows_cannot_show_are_refused(formula, words):
    data = panel(units=30).assign(row=lambda d: d.index, world=0, twin=lambda d: d["firm"] + "b")
    with pytest.raises(SpecificationError, match=words):
        static(formula, data).fit()


def test_a_lag_beside_a_random_intercept_brings_the_first_outcome():
    data, formula = dynamic_panel(), "y ~ x + (1 | firm)"
    found = static(formula, data, lags=1, **BY_FIRM).fit().coefficients
    assert list(found.params.index) == ["Intercept", "x", "y.L1", "y.first"]
    assert_within(found.params["y.L1"], 0.5, found.bse["y.L1"], 3)
    for model in (
        static(formula, data, lags=1, first_outcome=False, **BY_FIRM),
        static("y ~ x", data, lags=1, **BY_FIRM),
        static("y ~ x + (1 | year)", data, lags=1, **BY_FIRM),
    ):
        assert "y.first" not in model.state_names


def test_a_first_outcome_that_cannot_be_added_is_asked_for():
    data = dynamic_panel(20)
    with pytest.raises(SpecificationError, match="first_outcome=True, with a place"):
        static("y ~ x + (1 | firm)", data, lags=1, prior_cov=[1, 1, 1], **BY_FIRM)
    with pytest.raises(SpecificationError, match="pass unit=, time= and lags="):
        static("y ~ y.shift(1) + (1 | firm)", data, time=BY_FIRM["time"])


def test_units_that_all_start_alike_need_no_first_outcome():
    data, formula = dynamic_panel(200), "y ~ x + (1 | firm)"
    for start in (0.0, 1.0):
        alike = data.assign(y=data["y"].where(data["year"] > 0, start))
        own, plain = (
            static(formula, alike, lags=1, first_outcome=x, **BY_FIRM).fit() for x in (None, False)
        )
        pd.testing.assert_series_equal(
            own.coefficients.params, plain.coefficients.params, atol=1e-3
        )
        assert own.df_model == plain.df_model


def test_a_row_of_no_weight_changes_no_random_slope_and_no_units_mean():
    data = panel(units=60).assign(w=1.0, x=lambda d: d["x"] + 1)
    coded = pd.concat([data, data.tail(1).assign(year=2010, w=0.0, x=-999.0)], ignore_index=True)
    options = {"weights": "w", "unit_means": ["x"], **BY_FIRM}
    with allowing(BoundaryWarning, ApproximationWarning):
        plain, padded = (
            static("y ~ x + (1 + x || firm)", x, **options).fit() for x in (data, coded)
        )
    assert_allclose(padded.params, plain.params, atol=1e-3)
    assert_allclose(padded.coefficients.params, plain.coefficients.params, atol=1e-3)


@pytest.mark.parametrize("level", ["random walk", "random trend", "random walk with drift"])
def test_a_named_trend_without_noise_is_statsmodels(level):
    unemp = sm.datasets.macrodata.load_pandas().data["unemp"]
    ours = UnobservedComponentsProbit(unemp, level, kinds="continuous").fit()
    theirs = sm.tsa.UnobservedComponents(unemp, level).fit(disp=0)
    pd.testing.assert_series_equal(ours.params, theirs.params, rtol=0.01)


def test_a_level_stands_in_for_a_formulas_intercept():
    data = plants(150)
    named = UnobservedComponentsProbit.from_formula("y ~ x + region", data, level="dconstant")
    assert named.exog_names == ["region[T.south]", "region[T.west]", "x"]
    assert named.fit().llf == pytest.approx(smf.probit("y ~ x + region", data).fit(disp=0).llf)


@pytest.mark.parametrize("noise", [0.1, 1e-4])
def test_a_fixed_slope_on_precise_rows_has_one_variance(noise):
    exog = sm.add_constant(np.arange(10_000.0))
    y = exog @ [1, 0.5] + noise * np.random.default_rng(0).normal(size=len(exog))
    res = UnobservedComponentsProbit(y, "dtrend", kinds="continuous").smooth([noise**2])
    by_least_squares = noise**2 * np.linalg.inv(exog.T @ exog)
    assert_allclose(res.smoothed_state_cov[1, 1], by_least_squares[1, 1], rtol=0.02)
    assert_allclose(res.smoothed_state_cov[..., 0], by_least_squares, rtol=0.02)


def test_a_seasonals_prior_follows_a_latent_scale_that_runs_off():
    """The sea's warmth has no noise beside its autoregression, so no scale is the best."""
    degrees = sm.datasets.elnino.load_pandas().data.set_index("YEAR").loc[1990:].to_numpy().ravel()
    components = [Seasonal(12, harmonics=1, stochastic=False), Autoregressive(1)]
    model = DynamicProbit(degrees > 24, time_varying=[], components=components)
    with pytest.warns(FlatLikelihoodWarning):
        res = model.fit()
    with allowing(SpecificationWarning, match="EP filter"):
        assert_allclose(res.forecast(6), model.smooth([50, res.params[1]]).forecast(6), atol=0.03)


def test_two_lags_bring_two_first_outcomes():
    data = dynamic_panel(300).sample(frac=1, random_state=0)
    res = static("y ~ x + (1 | firm)", data, lags=2, **BY_FIRM).fit()
    table = data.pivot(index="year", columns="firm", values="y")
    by_hand = {"a": table.shift(1), "b": table.shift(2)}
    by_hand |= {"c": 0 * table + table.loc[0], "d": 0 * table + table.loc[1]}
    built = data.join(pd.DataFrame({x: t.unstack() for x, t in by_hand.items()}), ["firm", "year"])
    expected = static("y ~ x + a + b + c + d + (1 | firm)", built.dropna()).fit().coefficients
    assert list(res.coefficients.params.index[-2:]) == ["y.first", "y.first2"]
    assert_allclose(res.coefficients.params, expected.params, atol=2e-3)
    ahead = pd.DataFrame({"firm": 0, "year": [5, 6, 7], "x": 0.0})
    assert np.isfinite(res.forecast(exog=ahead)).all()


def test_a_row_is_never_its_own_first_outcome():
    data = dynamic_panel(50).query("year != 1")
    model = static("y ~ x + (1 | firm)", data, lags=[2], **BY_FIRM)
    assert model.smooth([1.0]).nobs_effective == 50  # the last year's rows


@pytest.mark.parametrize("refit", [False, True])
def test_another_sample_may_lack_the_reference_category(refit):
    data = plants()
    other = data.query("region != 'north'").reset_index(drop=True)
    res = static("y ~ x + region", data).fit().apply(other["y"], other, refit=refit)
    probit = smf.probit("y ~ x + region", other.astype({"region": str})).fit(disp=0)
    assert res.aic == pytest.approx(probit.aic)
    assert_allclose(res.coefficients.bse.filter(regex="x|region"), probit.bse[1:], rtol=1e-3)
