"""Predictions at chosen values, and their averages, against `Probit`, quadrature and draws."""

import copy
import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from panel_cases import panel
from scipy import special, stats
from statsmodels.iolib.summary2 import summary_col
from statsmodels.miscmodels.ordinal_model import OrderedModel
from statsmodels.tools.numdiff import approx_fprime

from cases import assert_within, outcomes, plain_ep, random_model, regression
from oracles import Dense
from ssprobit import DataError, DynamicProbit, OrderedDynamicProbit, UnobservedComponentsProbit
from ssprobit.inference import smoothers

RNG = np.random.default_rng(0)
DATA = pd.DataFrame(
    {
        "age": RNG.uniform(20, 80, 900),
        "educ": RNG.integers(8, 19, 900),
        "region": RNG.choice(["east", "north", "west"], 900),
        "town": np.arange(900) // 15,
    }
)
SIGNAL = DATA.eval("0.1 * (educ - 12) - ((age - 45) / 25)**2") + 0.5 * (DATA["region"] == "west")
DATA["y"] = outcomes(SIGNAL + 0.4 * RNG.normal(size=60)[DATA["town"]], 1)
FORMULA = "y ~ educ * region + age + I(age**2)"
ERRORS = [{}, {"cov_type": "HC0"}, {"cov_type": "cluster", "cov_kwds": {"groups": DATA["town"]}}]


def static(formula=FORMULA, data=DATA, **options):
    return DynamicProbit.from_formula(formula, data, time_varying=[], **options)


def averaged(probit, frames):
    """Return the mean prediction in each frame, and their covariance by the delta method."""
    peer = copy.copy(probit._results)

    def means(params):
        peer.params = params
        return np.array([peer.predict(each).mean() for each in frames])

    params = probit.params.to_numpy()
    slopes = approx_fprime(params, means, 1e-3 * probit.bse.to_numpy(), centered=True)
    slopes = slopes.reshape(len(frames), -1)
    return means(params), slopes @ probit.cov_params().to_numpy() @ slopes.T


@pytest.mark.parametrize("errors", ERRORS)
@pytest.mark.parametrize("build", [static, UnobservedComponentsProbit.from_formula])
def test_margins_are_probits_predictions_averaged(errors, build):
    res, probit = (
        build(FORMULA, DATA).fit(**errors),
        smf.probit(FORMULA, DATA).fit(disp=0, **errors),
    )
    margins = res.get_margins(at={"educ": [8, 16]}, by="region")
    mean, cov = averaged(
        probit, [x.assign(educ=educ) for educ in (8, 16) for _, x in DATA.groupby("region")]
    )
    assert margins.predicted_mean.index.tolist()[:2] == [(8, "east"), (8, "north")]
    assert_allclose(margins.predicted_mean, mean, 1e-3)
    assert_allclose(margins.summary_frame()["mean_se"], cov.diagonal() ** 0.5, 0.01)
    rise, table = np.c_[-np.eye(3), np.eye(3)], margins.contrasts("educ")
    assert_allclose(table["contrast"], rise @ mean, 2e-3)
    assert_allclose(table["std err"], np.diag(rise @ cov @ rise.T) ** 0.5, 0.01)


@pytest.mark.parametrize("errors", ERRORS)
def test_chosen_rows_have_probits_predictions(errors):
    res, probit = static().fit(**errors), smf.probit(FORMULA, DATA).fit(disp=0, **errors)
    rows = pd.DataFrame({"educ": [12, 14], "age": [40.0, 55.0], "region": "west"}, ["a", "b"])
    found, (mean, cov) = res.predict_at(rows), averaged(probit, [rows[:1], rows[1:]])
    assert found.predicted_mean.index.tolist() == ["a", "b"]
    assert_allclose(found.predicted_mean, mean, 0.01)
    # With clusters a row's error has Student's scale, and is never below the model's own.
    excess = np.asarray(found.se_mean) / cov.diagonal() ** 0.5 - 1
    assert -0.02 < excess.min() <= excess.max() < (0.06 if "cov_kwds" in errors else 0.02)


def test_an_interval_agrees_with_its_p_value():
    effects = static().fit(**ERRORS[2]).get_margeff()
    for k, level in enumerate(effects.pvalues):
        if level > 1e-8:
            assert np.abs(effects.conf_int(level)[k]).min() < 1e-6 * effects.margeff_se[k]
    assert "region[T.west]" in str(summary_col([effects, effects]))


def test_a_step_is_a_contrast_beside_the_slope():
    formula = "y ~ age + I(age >= 65)"
    effects, probit = static(formula).fit().get_margeff(), smf.probit(formula, DATA).fit(disp=0)
    constant, step, slope = probit.params
    signal = constant + slope * DATA["age"]
    right = {
        "age": slope * stats.norm.pdf(signal + step * (DATA["age"] >= 65)).mean(),
        "I(age >= 65)": np.mean(special.ndtr(signal + step) - special.ndtr(signal)),
    }
    assert effects.params.to_dict() == pytest.approx(right, rel=2e-3)


def test_weights_and_trials_count_as_rows_do():
    cells = DATA.groupby(["educ", "region"], as_index=False)["y"].agg(["sum", "size"])
    rows = DATA.groupby(["educ", "region", "y"], as_index=False).size()
    models = (
        static("y ~ educ + region"),
        static("Q('sum') ~ educ + region", cells, trials="size"),
        static("y ~ educ + region", rows, weights="size", weight_type="frequency"),
    )
    right, *others = (x.fit().get_margins({"educ": [9, 17]}).summary_frame() for x in models)
    for found in others:
        assert_allclose(found, right, 2e-3)


def test_margins_of_ordered_categories():
    data = DATA.assign(grade=np.digitize(SIGNAL + RNG.normal(size=900), [-1, 0.3]))
    res = OrderedDynamicProbit.from_formula("grade ~ educ + age", data, time_varying=[]).fit()
    peer = OrderedModel(data["grade"], data[["educ", "age"]]).fit(method="newton", disp=0)

    def shares(params):
        return peer.model.predict(params, data[["educ", "age"]].assign(educ=16).to_numpy()).mean(0)

    slopes = approx_fprime(peer.params.to_numpy(), shares, centered=True)
    found = res.get_margins({"educ": 16})
    assert_allclose(found.predicted_mean, shares(peer.params.to_numpy()), 2e-3)
    assert_allclose(
        found.cov_params(), slopes @ peer.cov_params().to_numpy() @ slopes.T, 0.02, 1e-6
    )

    weeks = res.predict_at(pd.DataFrame({"educ": 12, "age": [30.0, 40.0, 50.0]}))
    by_hand = 1 - np.cumprod(1 - weeks.predicted_mean[0])
    assert_allclose(weeks.prob_any_event([0]), by_hand, atol=0.005)


def test_random_effects_are_own_averaged_or_zero():
    data = panel(units=150, periods=5)
    res = static("y ~ x + (1 | firm)", data).fit()
    (constant, slope), sd = res.coefficients.params, res.params.iloc[0] ** 0.5
    grid = np.linspace(-7 * sd, 7 * sd, 1201)
    prior, chances = special.softmax(-0.5 * (grid / sd) ** 2), special.ndtr(constant + slope + grid)
    right = {"average": prior @ chances, "zero": special.ndtr(constant + slope)}
    row = {"x": 1.0, "firm": "f03"}
    for kind, chance in right.items():
        margins = res.get_margins({"x": 1.0}, random_effects=kind)
        assert margins.predicted_mean.item() == pytest.approx(chance, rel=1e-3)
        found = res.predict_at(row, random_effects=kind)
        assert np.ravel(found.predicted_mean) == pytest.approx(chance, rel=0.01)
    assert_allclose(found.se_mean, margins.summary_frame()["mean_se"], 0.03)

    own = data.query("firm == 'f03'")
    signs = 2 * own["y"].to_numpy()[:, None] - 1
    signals = (constant + slope * own["x"]).to_numpy()[:, None] + grid
    posterior = prior * special.ndtr(signs * signals).prod(axis=0)
    found = np.ravel(res.predict_at(row).predicted_mean)
    assert found == pytest.approx(posterior @ chances / posterior.sum(), rel=0.01)


def test_moving_coefficients_match_exact_draws():
    y, exog = regression(80)
    model = DynamicProbit(y, exog, prior_cov=2.0)
    res = model.smooth([0.02, 0.02])
    draws = model.smooth([0.02, 0.02], method="exact", nsim=20_000, rng=0).sample_states(
        20_000, rng=0
    )
    draws = np.moveaxis(draws, draws.shape.index(2), -1)
    chances = special.ndtr(draws @ [[1, 1], [-1, 1]])  # (draws, rows, values of x)
    means, margins = chances.mean(axis=1), res.get_margins({"x": [-1, 1]})
    assert_allclose(margins.predicted_mean, means.mean(axis=0), atol=0.003)
    assert_allclose(margins.summary_frame()["mean_se"], means.std(axis=0), 0.08)
    profile = res.predict_at(exog.assign(x=1.0))
    assert_allclose(profile.predicted_mean, chances[..., 1].mean(axis=0), atol=0.006)
    assert_allclose(profile.se_mean, chances[..., 1].std(axis=0), 0.06)
    some = res.predict_at({"const": 1.0, "x": 1.0}, time=[70, 10])
    assert_allclose(some.predicted_mean, profile.predicted_mean[[70, 10]], 1e-6)


@given(st.integers(0, 10_000), st.integers(1, 2))
def test_the_covariance_of_sums_is_the_dense_one(seed, series):
    model = random_model(seed, m=series)
    dense, weights = Dense.of(model), np.random.default_rng(seed).normal(size=(3, 6, 2))
    with plain_ep():
        inference = model.smooth([], tol=1e-10)._inference
    found = smoothers.cov_of_sums(inference.system, inference.smoothed, weights)
    flat = weights.reshape(3, -1)
    assert_allclose(
        found, flat @ dense.expectation_propagation(jointly=True)[1] @ flat.T, 1e-4, 1e-6
    )


def test_a_posteriors_margins_average_over_its_draws():
    res = UnobservedComponentsProbit.from_formula("y ~ educ", DATA[:150]).fit_bayes(rng=0)
    found = res.get_margins({"educ": 16}).summary_frame().iloc[0]
    mean, cov = averaged(smf.probit("y ~ educ", DATA[:150]).fit(disp=0), [DATA.assign(educ=16)])
    assert_within(found["mean"], mean, cov[0] ** 0.5, 0.25)
    assert found["mean_se"] == pytest.approx(cov.item() ** 0.5, rel=0.1)
    row = res.predict_at({"educ": 16}).summary_frame().iloc[0]
    assert_allclose(row[:2], found[:2], 0.02)


def test_a_lag_is_set_like_any_regressor():
    data = DATA.assign(last=DATA["y"].shift())
    res, probit = static("y ~ educ", lags=1).fit(), smf.probit("y ~ educ + last", data).fit(disp=0)
    name = res.coefficients.params.index[-1]
    mean = averaged(probit, [data[1:].assign(last=x) for x in (0, 1)])[0]
    assert_allclose(res.get_margins({name: [0, 1]}).predicted_mean, mean, 2e-3)
    rows = pd.DataFrame({"educ": 12, "last": [0.0, 1.0]})
    found = res.predict_at(rows.rename(columns={"last": name})).predicted_mean
    assert_allclose(found, probit.predict(rows), 0.01)


def test_a_survival_curve_from_spells():
    rng = np.random.default_rng(1)
    lengths = rng.geometric(0.15, 400)
    week = np.concatenate([np.arange(1, min(each, 10) + 1) for each in lengths])
    spells = pd.DataFrame({"week": week, "y": 1.0 * (week == lengths.repeat(lengths.clip(max=10)))})
    curve = static("y ~ C(week)", spells).fit().predict_at({"week": range(1, 11)}).prob_any_event()
    assert_allclose(curve, [np.mean(lengths <= k) for k in range(1, 11)], atol=0.005)


def test_margins_and_chosen_rows_are_saved():
    res = static().fit(**ERRORS[2])
    for found in (res.get_margins({"age": [30, 60]}), res.predict_at(DATA[:3])):
        again = pickle.loads(pickle.dumps(found))
        pd.testing.assert_frame_equal(again.summary_frame(), found.summary_frame())


@pytest.mark.parametrize(
    ("at", "message"),
    [
        ({"region": "south"}, "category of 'region'"),
        ({"educc": 12}, "educ"),
        ({"age": "old"}, "is a number"),
        ({"age": [30, np.nan]}, "none may be missing"),
    ],
)
def test_values_that_cannot_be_set_are_refused_by_name(at, message):
    with pytest.raises((ValueError, KeyError), match=message):
        static().fit().get_margins(at)


def test_a_time_beyond_the_sample_is_a_forecast():
    res = DynamicProbit(*regression(30)).smooth([0.02, 0.02])
    with pytest.raises(DataError, match="use forecast"):
        res.predict_at({"const": 1.0, "x": 0.0}, time=[45])


def test_the_figure_has_a_curve_for_each_group():
    margins = static().fit().get_margins({"age": [30, 45, 60]}, by="region")
    (panel,) = margins.plot().axes
    curves = {x.get_label(): x.get_ydata() for x in panel.lines}
    assert_allclose(curves["region = west"], margins.predicted_mean.xs("west", level="region"))


STEPS = DATA.assign(
    f=np.arange(900) % 2, a=1.0, date=pd.date_range("2020", periods=900), kids=np.arange(900) % 5
)
STEPS = STEPS.assign(
    old=1 * (STEPS["age"] >= 65),
    band=np.digitize(STEPS["age"], [40, 65]),
    decade=STEPS["age"] // 20,
    few=STEPS["kids"].clip(upper=2),
    quarter=STEPS["date"].dt.quarter,
    coast=1 * STEPS["region"].isin(["east", "west"]),
)


@pytest.mark.parametrize(
    ("written", "with_columns"),
    [
        ("f + I(age >= 65) + I((age >= 65) * f)", "f * old"),
        ("f + I(age >= 65) + I((age >= 65) & (f == 1))", "f * old"),
        ("f + I((age >= 65) * f)", "f + old:f"),
        ("age + I(age >= 65) + I((age >= 65) * (age - 65))", "age + old + old:I(age - 65)"),
        ("I((age >= 40) & (age < 65)) + I(age >= 65)", "C(band)"),
        ("I(age >= 40) + I(age >= 65)", "C(band)"),
        ("C(age // 20) + educ", "educ + C(decade)"),
        ("C(np.minimum(kids, 2))", "C(few)"),
        ("C(date.dt.quarter) + educ", "educ + C(quarter)"),
        ("f + I(f == 1):educ", "f + C(f):educ"),
    ],
)
def test_a_step_has_the_effects_of_its_column(written, with_columns):
    found, right = (static(f"y ~ {x}", STEPS).fit().get_margeff() for x in (written, with_columns))
    assert_allclose(np.sort(found.margeff), np.sort(right.margeff), 2e-3)
    assert_allclose(np.sort(found.margeff_se), np.sort(right.margeff_se), 2e-3)


def test_a_term_without_a_slope_never_has_an_effect_of_zero():
    assert static("y ~ I(age // 20)", STEPS).fit().get_margeff().margeff.all()
    assert static(
        "y ~ region.isin(['a', 'east'])", STEPS.assign(a=STEPS["age"])
    ).fit().get_margeff().names == ["region[T.north]", "region[T.west]"]
    with pytest.raises(DataError, match="has no slope"):
        static("y ~ age.rank()").fit().get_margeff()


def test_a_formulas_lag_may_be_a_column_of_the_rows():
    data = DATA.assign(before=DATA["age"].shift(12))
    res, probit = static("y ~ age.shift(12) * educ").fit(), smf.probit("y ~ before * educ", data)
    rows = pd.DataFrame({"educ": 12, "before": [30.0, 70.0]})
    found = res.predict_at(rows.rename(columns={"before": "age.shift(12)"})).predicted_mean
    assert_allclose(found, probit.fit(disp=0).predict(rows), 0.01)


def test_a_time_between_the_samples_is_a_row_without_an_outcome():
    data = pd.DataFrame({"y": outcomes(np.sin(np.arange(60) / 8)), "t": np.arange(60)})
    blank = data.assign(y=data["y"].where(data["t"] % 7 != 4))
    holes, whole = (
        DynamicProbit.from_formula("y ~ 1", x, time="t").smooth([0.1])
        for x in (blank.dropna(), blank)
    )
    right = whole.get_prediction(information_set="smoothed").summary_frame()
    assert_allclose(holes.predict_at(time=range(60)).summary_frame(), right, atol=2e-3)


def test_margins_by_two_groups():
    res = static("y ~ educ + region + f", STEPS).fit()
    probit = smf.probit("y ~ educ + region + f", STEPS).fit(disp=0)
    right = probit.predict(STEPS).groupby([STEPS["region"], STEPS["f"]]).mean()
    found = res.get_margins(by=["region", "f"]).predicted_mean
    pd.testing.assert_series_equal(found, right, check_names=False, rtol=1e-3)
