"""Declaring random effects, and what results say of them."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from panel_cases import by_quadrature, panel
from scipy import optimize, special, stats
from statsmodels.tools.numdiff import approx_fprime, approx_hess

from cases import caught
from ssprobit import (
    ApproximationWarning,
    BoundaryWarning,
    DataError,
    DynamicProbit,
    MultivariateDynamicProbit,
    RandomEffects,
    SpecificationError,
    SpecificationWarning,
    UnobservedComponentsProbit,
)

DATA = panel(units=150, sd=1.0)


def static(formula, data=DATA, **options):
    return DynamicProbit.from_formula(formula, data, time_varying=[], **options)


@pytest.fixture(scope="module")
def res():
    return static("y ~ size + (1 | firm)").fit()


@pytest.mark.parametrize(
    ("bars", "names"),
    [
        ("(1|firm)", ["sigma2.firm"]),
        ("(1 + x | firm)", ["sigma2.firm", "sigma2.firm.x", "corr.firm.Intercept.x"]),
        ("(1 + x || firm)", ["sigma2.firm", "sigma2.firm.x"]),
        ("(1 | firm) + (1 | Q('bank'))", ["sigma2.firm", "sigma2.bank"]),
        ("(1 | sector/bank)", ["sigma2.sector", "sigma2.sector:bank"]),
    ],
)
def test_bar_terms_are_components(bars, names):
    for formula in (f"y ~ x + {bars}", f"y ~ {bars} + x"):
        assert static(formula).param_names == names
        assert static(formula).state_names == ["Intercept", "x"]


@pytest.mark.parametrize(
    "bars",
    [
        "(0 | firm)",
        "1 | firm",
        "x:(1 | firm)",
        "(1 | firm + bank)",
    ],
)
def test_any_other_bar_is_an_error(bars):
    with pytest.raises(ValueError, match="Cannot read the bar term"):
        static(f"y ~ x + {bars}")


def test_a_bar_within_a_call_is_pythons_own():
    assert static("y ~ I((x > 1) | (bank == 2))").param_names == []
    with pytest.raises(SpecificationError, match="has no random effects"):
        MultivariateDynamicProbit.from_formula("y + I(x > 0) ~ 1 + (1 | firm)", DATA)


def test_arrays_and_formulas_give_one_model():
    effects = [RandomEffects("unit", slopes=["x"]), RandomEffects("bank")]
    exog = pd.DataFrame({"Intercept": 1.0, "x": DATA["x"]})
    labels = {"unit": DATA["firm"].tolist(), "groups": {"bank": DATA["bank"].to_numpy()}}
    arrays = DynamicProbit(DATA["y"], exog, time_varying=[], components=effects, **labels)
    params, formula = [0.9, 0.1, 0.3, 0.05], "y ~ x + (1 + x | firm) + (1 | bank)"
    assert arrays.loglike(params) == pytest.approx(static(formula).loglike(params))
    reordered = DATA.sort_values("y", ignore_index=True).astype({"firm": "category"})
    assert static(formula, reordered).loglike(params) == pytest.approx(
        arrays.loglike(params), abs=1e-5
    )
    new = {"exog": {"Intercept": 1.0, "x": 0.3}, "unit": "f03", "groups": {"bank": 9}}
    by_formula = (
        static(formula).smooth(params).forecast(exog={"x": [0.3], "firm": ["f03"], "bank": [9]})
    )
    assert_allclose(arrays.smooth(params).forecast(**new), by_formula, atol=1e-6)


def test_states_that_would_drift_by_row_are_refused_with_both_cures():
    with pytest.raises(SpecificationError, match=r"time=.*time_varying=\[\]"):
        DynamicProbit.from_formula("y ~ x + (1 | firm)", DATA)
    with pytest.raises(SpecificationError, match="time="):
        UnobservedComponentsProbit.from_formula("y ~ 0 + x + (1 | firm)", DATA, level="llevel")
    with pytest.raises(SpecificationError, match="time="):
        static("y ~ x", components=[RandomEffects("firm", dynamics="ar1")])


def test_bad_labels_and_terms_name_their_cause(res):
    with pytest.raises(DataError, match="'firm' has no label at row 4"):
        static("y ~ x + (1 | firm)", DATA.assign(firm=DATA["firm"].mask(DATA.index == 4)))
    with pytest.raises(DataError, match="both 1 and '1'"):
        static("y ~ x + (1 | bank)").smooth([0.1]).forecast(exog={"x": [0], "bank": ["1"]})
    with pytest.raises(SpecificationError, match="'size' is no term"):
        static("y ~ x + (1 + size | firm)")
    with pytest.raises(SpecificationError, match="2 random intercepts"):
        static("y ~ x + (1 | firm) + (1 + x | firm)")
    with pytest.raises(SpecificationError, match="no component uses"):
        DynamicProbit(DATA["y"], groups={"bank": DATA["bank"]}, time_varying=[])
    with pytest.raises(DataError, match="new rows need it too"):
        res.forecast(exog={"size": [50]})
    with pytest.raises(ValueError, match="Did you mean 'firm'"):
        res.random_effects("frim")


@pytest.mark.parametrize("origin", [0, 25, 50])
def test_a_continuous_panel_is_a_linear_mixed_model(origin):
    data = DATA.assign(z=DATA["z"] + DATA["x"] * np.cos(DATA["firm"].str[1:].astype(int)))
    data["size"] = origin + 10 * data["x"]
    formula, options = "z ~ size + (1 + size | firm)", {"kinds": "continuous", "prior_cov": 1e4}
    model, told = caught(lambda: static(formula, data, **options))
    assert told == ({SpecificationWarning} if origin == 50 else set())
    ours = model.fit()
    theirs = smf.mixedlm("z ~ x", data, groups="firm", re_formula="x").fit()
    slope = ours.params["sigma2.firm.size"] * 100
    assert_allclose(
        [slope, ours.params["sigma2.z"]], [theirs.cov_re.iloc[1, 1], theirs.scale], rtol=0.01
    )
    assert ours.coefficients.bse["size"] * 10 == pytest.approx(theirs.bse["x"], rel=0.01)
    slopes = pd.DataFrame(theirs.random_effects).loc["x"].sort_index()
    assert_allclose(ours.random_effects()["size mean"] * 10, slopes, atol=0.01)


def test_a_slope_on_a_calendar_year_is_fitted_as_on_a_centred_one():
    data = DATA.assign(
        z=DATA["z"] + (DATA["year"] - 2002) * np.cos(DATA["firm"].str[1:].astype(int))
    )
    with pytest.warns(SpecificationWarning, match="intercept at year = 2002"):
        raw = static("z ~ year + (1 + year | firm)", data, kinds="continuous")
    centred = static("z ~ center(year) + (1 + center(year) | firm)", data, kinds="continuous")
    assert_allclose(raw.fit().params, centred.fit().params, atol=2e-3)


def test_the_summary_has_groups_intervals_tests_and_shares(res):
    _, variances, effects = res.summary().tables[1:]
    variance = res.params.iloc[0]
    assert effects.data[1][:2] == ["firm", "150"]
    sd, lower, upper, share = map(float, effects.data[1][2:])
    assert_allclose([sd**2, share], [variance, variance / (1 + variance)], atol=1e-3)
    profile = np.array(variances.data[1][-2:], dtype=float) ** 0.5
    assert_allclose([lower, upper], profile, atol=0.02)
    without = static("y ~ size").smooth()
    assert res.test_zero_variance()["statistic"].iloc[0] == pytest.approx(
        2 * (res.llf - without.llf), abs=0.01
    )


def test_no_heterogeneity_ends_on_the_boundary():
    data = DATA.assign(y=DATA.groupby("firm").cumcount() % 2)
    with pytest.warns(BoundaryWarning):
        fitted = static("y ~ x + (1 | firm)", data).fit()
    assert not fitted.random_effects()["mean"].any()
    assert fitted.summary(profile=False).tables[-1].data[1][2:5] == ["0.0000", "-", "-"]


def test_effects_are_averaged_over_the_units(res):
    (const, slope), scale = res.coefficients.params, (1 + res.params.iloc[0]) ** 0.5
    average = (stats.norm.pdf((const + slope * DATA["size"]) / scale) * slope / scale).mean()
    assert res.get_margeff().margeff[0] == pytest.approx(average, rel=0.01)


def test_predictions_without_time_are_given_every_row(res):
    assert res.fittedvalues.equals(res.predict(information_set="smoothed").rename(None))
    assert_allclose(res.resid, DATA["y"] - res.predict())
    again = res.forecast(exog=DATA[:9].reset_index(drop=True))
    assert_allclose(again, res.fittedvalues[:9], atol=1e-5)


@pytest.mark.parametrize(("cov_type", "by"), [("robust", "firm"), ("cluster", "pair")])
def test_sandwiches_match_those_of_quadrature(cov_type, by):
    data = DATA.assign(pair=DATA["firm"].str[1:].astype(int) // 2)
    options = {"groups": by, "use_correction": False} if cov_type == "cluster" else None
    fitted = static("y ~ x + (1 | firm)", data).fit(cov_type=cov_type, cov_kwds=options)
    clusters = [
        (x["y"].to_numpy(), x["x"].to_numpy(), x["firm"].to_numpy()) for _, x in data.groupby(by)
    ]

    def terms(v):
        return np.array(
            [by_quadrature(y, v[1] + v[2] * x, u, v[0] ** 0.5)[0] for y, x, u in clusters]
        )

    def whole(v):
        return by_quadrature(data["y"], v[1] + v[2] * data["x"], data["firm"], v[0] ** 0.5)[0]

    best = np.r_[fitted.params, fitted.coefficients.params]
    influence = approx_fprime(best, terms) @ np.linalg.inv(approx_hess(best, whole))
    assert_allclose(
        np.r_[fitted.bse, fitted.coefficients.bse], np.linalg.norm(influence, axis=0), rtol=0.04
    )


def test_nested_effects_are_clustered_and_crossed_ones_refused():
    data = DATA.assign(town=DATA["firm"].str[1:].astype(int) // 3)
    data["y"] = 1 * (data["z"] + np.sin(data["town"]) > 0)
    model = static("y ~ x + (1 | town/firm)", data)
    assert_allclose(
        model.fit(cov_type="robust").coefficients.bse, model.fit().coefficients.bse, rtol=0.25
    )
    with pytest.raises(SpecificationError, match="must lie in one cluster"):
        model.fit(cov_type="cluster", cov_kwds={"groups": "firm"})
    with pytest.raises(SpecificationError, match="does not suit"):
        static("y ~ x + (1 | firm) + (1 | bank)").fit(cov_type="robust")


@pytest.mark.slow
def test_the_posterior_matches_a_grid():
    data = panel(units=40)
    model = static("y ~ x + (1 | firm)", data, prior_mean=[0.0, 0.6], prior_cov=0.0)
    post = model.fit_bayes({"sigma2.firm": stats.expon()}, nsim=500, rng=0)
    grid = np.linspace(0.01, 4, 200)
    llf, means, _ = zip(
        *(by_quadrature(data["y"], 0.6 * data["x"], data["firm"], v**0.5) for v in grid),
        strict=True,
    )
    weights = special.softmax(llf - grid)
    assert post.params.iloc[0] == pytest.approx(weights @ grid, abs=0.15 * post.bse.iloc[0])
    assert_allclose(post.random_effects()["mean"], weights @ np.array(means), atol=0.02)
    newcomer = post.forecast(exog={"x": [1.0], "firm": ["new"]})
    assert_allclose(newcomer, weights @ special.ndtr(0.6 / np.sqrt(1 + grid)), atol=0.003)
    assert "Random effects" in str(post.summary())


@pytest.mark.parametrize(("length", "sd"), [(2, 3.0), (4, 2.0), (10, 3.0)])
def test_rare_events_beside_large_effects_match_quadrature(length, sd):
    rng, firm = np.random.default_rng(0), np.arange(1500).repeat(length)
    y = -2.2 * np.hypot(1, sd) + sd * rng.normal(size=1500)[firm] + rng.normal(size=len(firm)) > 0
    effects = [RandomEffects("unit")]
    ours = DynamicProbit(y, unit=firm, time_varying=[], components=effects).fit()
    events, units = np.unique(np.bincount(firm, y), return_counts=True)

    def loss(v):
        each = (np.arange(length) < k for k in events)
        return -units @ [by_quadrature(x, 0 * x + v[0], 0 * x, v[1])[0] for x in each]

    found = np.r_[ours.coefficients.params, ours.params**0.5]
    best = optimize.minimize(loss, found, method="Nelder-Mead").x
    errors = np.linalg.inv(approx_hess(best, loss)).diagonal() ** 0.5
    assert (np.abs(found - best) < errors / 2).all()


def test_effects_that_the_correction_understates_are_told_of():
    rng, firm = np.random.default_rng(0), np.arange(400).repeat(4)
    y = -7 + 3 * rng.normal(size=400)[firm] + rng.normal(size=len(firm)) > 0
    effects = [RandomEffects("unit", dynamics="random_walk")]
    model = DynamicProbit(y, unit=firm, time=[*range(4)] * 400, time_varying=[], components=effects)
    with pytest.warns(ApproximationWarning, match="too small by 5% or more"):
        model.fit_constrained(dict(zip(model.param_names, [9.0, 0.01], strict=True)))


def test_the_caterpillar_is_in_order_and_names_few_members(res):
    table = res.random_effects().sort_values("mean")
    assert_allclose(res.plot_random_effects().axes[0].lines[0].get_xdata(), table["mean"])
    few = static("y ~ x + (1 + x | bank)").smooth([0.2, 0.1, 0.0])
    axes, order = few.plot_random_effects().axes, few.random_effects()["x mean"].sort_values().index
    assert [each.get_text() for each in axes[1].get_yticklabels()] == list(map(str, order))


def test_a_moving_intercept_has_a_path():
    effects = [RandomEffects("firm", dynamics="ar1")]
    fitted = static("y ~ x", time="year", components=effects).smooth([0.4, 0.7])
    path = fitted.random_effects(by_period=True)
    assert path.index.names == ["firm", "year"]
    assert_allclose(path.groupby("firm")["mean"].last(), fitted.random_effects()["mean"])
    assert np.corrcoef(path["mean"], DATA.sort_values(["firm", "year"])["y"])[0, 1] > 0.6
