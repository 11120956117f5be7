"""Static coefficients are at their maximum, so one model has one likelihood in every class."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from panel_cases import panel, solved_by
from scipy import optimize, special
from scipy.signal import lfilter
from statsmodels.miscmodels.ordinal_model import OrderedModel
from statsmodels.tools.numdiff import approx_fprime

from cases import allowing, reference_file
from ssprobit import (
    Autoregressive,
    BoundaryWarning,
    DynamicProbit,
    MultivariateDynamicProbit,
    OrderedDynamicProbit,
    Seasonal,
    Trend,
    UnobservedComponentsProbit,
)
from ssprobit.estimation import separation

RNG, T = np.random.default_rng(0), np.arange(300)
DATA = pd.DataFrame({"x": RNG.lognormal(size=300), "t": T, "year": 1990 + T // 10, "q": T % 4})
LATENT = 0.5 * DATA["x"] - 0.7 + 0.4 * (T % 4 == 1) + RNG.normal(size=300)
WANDER = lfilter([1], [1, -0.9], RNG.normal(0, 0.4, 300))
DATA = DATA.assign(
    y=1 * (LATENT > 0), w=1 * (LATENT + WANDER > 0), grade=np.digitize(LATENT, [-0.5, 0.3, 1.2])
)


def static(formula, data=DATA, **options):
    return DynamicProbit.from_formula(formula, data, **{"time_varying": [], **options})


def uc(formula, data=DATA, **options):
    return UnobservedComponentsProbit.from_formula(formula, data, **options)


def statistics(res):
    return [res.llf, res.aic, res.bic]


@pytest.mark.parametrize("cov_type", ["nonrobust", "HC0"])
@pytest.mark.parametrize(
    "right", ["1", "0 + x", "x * C(q)", "0 + C(q) + x", "x + year + I(year**2)"]
)
def test_a_static_model_is_probits(right, cov_type):
    res = static(f"y ~ {right}").fit(cov_type=cov_type.replace("nonrobust", "approx"))
    design, found = pd.DataFrame(res.model.exog), res.coefficients
    orthogonal, triangle = np.linalg.qr(design)  # Probit itself loses a year's square
    peer = sm.Probit(DATA["y"].to_numpy(), orthogonal).fit(disp=0, cov_type=cov_type)
    back = np.linalg.inv(triangle)
    assert_allclose(found.params, back @ peer.params, rtol=1e-6)
    assert_allclose(found.bse, (back @ peer.cov_params() @ back.T).diagonal() ** 0.5, rtol=1e-4)
    count = design.shape[1]
    expected = [peer.llf, 2 * count - 2 * peer.llf, count * np.log(300) - 2 * peer.llf]
    assert_allclose(statistics(res), expected, atol=1e-8)
    assert res.model.loglike([]) == pytest.approx(res.model.smooth().llf) == res.llf


def test_a_static_ordered_model_is_ordered_models():
    res = OrderedDynamicProbit.from_formula("grade ~ x", DATA, time_varying=[]).fit()
    peer = OrderedModel(DATA["grade"], DATA[["x"]]).fit(method="newton", disp=0)
    assert_allclose(statistics(res), statistics(peer), atol=1e-4)
    assert_allclose(res.coefficients.params, [-peer.params.iloc[1], peer.params["x"]], atol=1e-4)
    assert_allclose(res.coefficients.bse, peer.bse.iloc[[1, 0]], atol=1e-4)


def test_a_static_continuous_model_is_least_squares():
    data = DATA.assign(z=1e4 + 50 * LATENT)
    res, peer = (
        static("z ~ x + year", data, kinds="continuous").fit(),
        smf.ols("z ~ x + year", data),
    )
    assert res.llf == pytest.approx(peer.fit().llf, abs=1e-6)
    assert_allclose(res.coefficients.params, peer.fit().params, rtol=1e-7)


def test_independent_series_are_each_their_own_probit():
    model = MultivariateDynamicProbit(DATA[["y", "w"]], sm.add_constant(DATA["x"]), time_varying=[])
    peers = [smf.probit(f"{name} ~ x", DATA).fit(disp=0) for name in "yw"]
    res = model.smooth(np.zeros(len(model.param_names)))
    assert res.llf == pytest.approx(sum(each.llf for each in peers))
    assert_allclose(res.coefficients.params, np.ravel([each.params for each in peers]), atol=1e-6)


SPELLINGS = {
    "autoregression": lambda: (
        static("w ~ x", components=[Autoregressive(1)]),
        uc("w ~ x", autoregressive=1),
        uc("w ~ x", autoregressive=1, mle_regression=False),
        uc("w ~ 0 + x", level=True, autoregressive=1),
        static("w ~ x", time_varying=["Intercept"], dynamics="ar1"),
    ),
    "random walk": lambda: (
        static("w ~ x + year", time_varying=["Intercept"]),
        uc("w ~ 0 + x + year", level="llevel"),
        uc("w ~ 0 + x + year", level="llevel", mle_regression=False),
    ),
    "fixed trend and seasons": lambda: (
        static("y ~ x + t + C(q)"),
        static("y ~ x", components=[Trend(False), Seasonal(4, False)]),
        static("y ~ x + t", components=[Seasonal(4, False, harmonics=2)]),
        uc("y ~ 0 + x", level="dtrend", seasonal=4, stochastic_seasonal=False),
    ),
    "random intercept": lambda: (static("w ~ x + (1 | year)"), uc("w ~ x + (1 | year)")),
}


@pytest.mark.parametrize("name", SPELLINGS)
def test_one_model_has_one_fit_however_it_is_spelt(name):
    first, *others = (model.fit() for model in SPELLINGS[name]())
    for res in others:
        assert_allclose(statistics(res), statistics(first), atol=5e-3)
        assert res.df_model == first.df_model
        found, expected = (x.coefficients.summary_frame().loc["x"][:2] for x in (res, first))
        assert_allclose(found, expected, rtol=5e-3)


@pytest.mark.parametrize("way", ["unit", "period"])
def test_the_likelihood_is_the_maximum_over_offsets(way):
    """The intercept drifts, so that its first value is integrated over beside the maximum."""
    data, options = panel(units=30), {"time": "year", "time_varying": ["Intercept"]}
    data["x"] -= data["x"].median()
    model, params = static("y ~ x + (1 | firm)", data, **options), [0.1, 0.7]

    def loss(slope):
        given = static("y ~ 1 + (1 | firm)", data, offset=slope * data["x"], **options)
        return -given.loglike(params, correction=False, tol=1e-9)

    with solved_by(way):
        best = optimize.minimize_scalar(loss, (0, 1), tol=1e-6)
        found = model.smooth(params, correction=False)
        assert model.loglike(params, correction=False) == pytest.approx(-best.fun, abs=1e-5)
        assert found.coefficients.params["x"] == pytest.approx(best.x, abs=1e-4)
        curvature = (loss(best.x + 0.01) + loss(best.x - 0.01) - 2 * best.fun) / 1e-4
        assert found.coefficients.bse["x"] == pytest.approx(curvature**-0.5, rel=0.03)


@pytest.mark.parametrize("likelihood", ["ep", "pfm"])
@pytest.mark.parametrize("burn", [0, 20])
def test_the_score_is_the_slope_of_the_concentrated_likelihood(likelihood, burn):
    model = static("w ~ x + year", components=[Autoregressive(1)], loglikelihood_burn=burn)
    params = np.array([0.2, 0.8])
    expected = approx_fprime(
        params, lambda x: model.loglike(x, likelihood, tol=1e-10), 1e-4, centered=True
    )
    assert_allclose(model.score(params, likelihood), expected, rtol=2e-3, atol=2e-3)


def test_a_burn_in_leaves_its_rows_out_of_a_static_model():
    res, peer = (
        static("y ~ x", loglikelihood_burn=40).fit(),
        smf.probit("y ~ x", DATA[40:]).fit(disp=0),
    )
    assert_allclose(statistics(res), statistics(peer))
    assert_allclose(res.coefficients.params, peer.params, rtol=1e-6)


def test_a_variance_fixed_at_zero_has_the_static_models_criteria():
    held = static("y ~ x", time_varying=["x"]).fit_constrained({"sigma2.x": 0})
    expected = static("y ~ x").fit()
    assert_allclose([held.aic, held.bic], [expected.aic, expected.bic])
    assert_allclose(
        held.coefficients.summary_frame(), expected.coefficients.summary_frame(), atol=1e-6
    )


def test_a_prior_that_is_given_is_integrated_over():
    grid = np.linspace(-2, 2, 4001)
    logs = special.log_ndtr(np.outer(grid, 2 * DATA["y"] - 1)).sum(axis=1) - grid**2 / 6
    res = static("y ~ 1", prior_cov=3).fit()
    assert res.llf == pytest.approx(special.logsumexp(logs) + np.log(1e-3 / np.sqrt(6 * np.pi)))
    assert res.df_model == 0


def test_single_spells_without_frailty_show_none():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(400, 6)).repeat(10, 0), columns=list("abcdef"))
    data["id"], data["t"] = np.arange(400).repeat(10), np.tile(np.arange(1, 11), 400)
    data["y"] = 1 * (-1.8 + 0.2 * data["a"] + rng.normal(size=4000) > 0)
    data, right = data[data.groupby("id")["y"].cumsum() == data["y"]], "a+b+c+d+e+f+np.log(t)"
    model = static(f"y ~ {right} + (1 | id)", data)
    with pytest.warns(BoundaryWarning):
        ours = model.fit().coefficients.params
    assert_allclose(ours, smf.probit(f"y ~ {right}", data).fit(disp=0).params, atol=1e-7)
    # The default prior grows with the scale, so a posterior's likelihood does not reward it either.
    integrated = [model.smooth([x], correction=False).smoother_results.llf for x in (0.0, 10.0)]
    assert integrated[1] < integrated[0]


@pytest.mark.parametrize("build", [static, uc])
@pytest.mark.parametrize(
    ("name", "right", "llf", "sd"),
    [
        ("union", "married + educ + black + hisp", -1664.441, 1.692),
        ("toenail", "trt * time", -637.283, 2.118),
    ],
)
def test_real_panels_have_quadratures_maximum(build, name, right, llf, sd):
    res = build(f"y ~ {right} + (1 | id)", reference_file(f"{name}.csv")).fit()
    assert res.llf == pytest.approx(llf, abs=2e-3)
    assert res.params.iloc[0] ** 0.5 == pytest.approx(sd, abs=1e-3)


def test_an_outlier_does_not_hold_a_slope_at_zero():
    data = DATA.assign(x=DATA["x"].mask(DATA.index == DATA["y"].idxmax(), 1e8))
    peer = smf.probit("y ~ x", data[data["x"] < 1e8]).fit(disp=0)
    assert static("y ~ x", data).loglike([]) == pytest.approx(peer.llf, abs=1e-6)


def test_a_separating_dummy_keeps_its_prior_and_the_others_their_maximum():
    data = DATA.assign(sure=1 * (DATA["y"] * (T % 20 == 0) > 0))
    with pytest.warns(BoundaryWarning, match="^'sure' separates"):
        res = static("y ~ x + sure", data).fit()
    peer = smf.probit("y ~ x", data[data["sure"] == 0]).fit(disp=0)
    assert_allclose(res.coefficients.params[:2], peer.params, atol=0.02)
    assert 1 < res.coefficients.params["sure"] < 5 and res.df_model == 3
    assert "Posterior means under their prior: 'sure'" in " ".join(str(res.summary()).split())


@pytest.mark.parametrize(
    ("outcome", "named"),
    [("x > 1", "'x'"), ("x + q > 2.5", "'x', 'q'"), ("x < 0", "'Intercept'")],
)
def test_the_regressors_that_separate_are_named(outcome, named):
    with allowing(UserWarning), pytest.warns(BoundaryWarning, match=f"^{named} separate"):
        static("y ~ x + q", DATA.assign(y=1 * DATA.eval(outcome))).fit()


@given(st.integers(0, 10**6), st.integers(4, 25), st.integers(1, 4))
def test_separation_is_found_where_a_linear_program_finds_it(seed, rows, columns):
    rng = np.random.default_rng(seed)
    table = np.c_[np.ones(rows), rng.integers(-2, 3, (rows, columns - 1))]
    table *= np.sign(table @ rng.normal(size=columns) + rng.normal(size=rows))[:, None]
    if np.linalg.matrix_rank(table) < columns:
        return

    def separates(part):
        return optimize.linprog(-part.sum(0), -part, np.zeros(rows), bounds=(-1, 1)).fun < -1e-7

    blamed = separation.culprits(table, np.arange(columns) == 0)
    assert blamed.any() == separates(table)
    assert blamed.all() or not separates(table[:, ~blamed])
