import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from cases import caught, outcomes, regression, reverting
from ssprobit import (
    ConvergenceWarning,
    DynamicFactorProbit,
    DynamicProbit,
    MultivariateDynamicProbit,
    SpecificationError,
    SpecificationWarning,
    UnobservedComponentsProbit,
    backtest,
)

RNG = np.random.default_rng(1)
Z, YEAR, GROUP = RNG.normal(size=400), 1990 + np.arange(400) / 12, RNG.integers(0, 2, 400)
SKEWED = RNG.lognormal(0, 2.5, 400)
MOSTLY_ZERO = SKEWED * (RNG.random(400) < 0.2)
TWIN = Z + 0.05 * RNG.normal(size=400)
PROBLEMS = {
    "year": ("x", YEAR, 0.08 * (YEAR - 2005)),
    "far origin": ("x", Z + 1e4, Z),
    "skewed": ("x", SKEWED, 0.5 * SKEWED - 1),
    "mostly zero": ("x", MOSTLY_ZERO, 0.5 * MOSTLY_ZERO - 1),
    "outlier": ("x", np.r_[999, Z[1:]], np.r_[9, Z[1:]]),
    "rare events": ("x", Z, Z - 2.5),
    "square": ("x + I(x**2)", YEAR, 0.01 * (YEAR - 2005) ** 2 - 0.8),
    "interaction": ("x * group", YEAR, 0.08 * (YEAR - 2005) * GROUP),
    "dummies for a constant": ("0 + C(group) + x", YEAR, 0.08 * (YEAR - 2005)),
    "collinear": ("x + twin", Z, 15 * (Z - TWIN)),
}


def frame(name):
    terms, x, signal = PROBLEMS[name]
    return f"y ~ {terms}", pd.DataFrame(
        {"x": x, "group": GROUP, "twin": TWIN, "y": outcomes(signal)}
    )


@pytest.mark.parametrize("name", PROBLEMS)
def test_static_coefficients_agree_with_probit(name):
    raw = smf.probit(*frame(name))
    # On orthogonal columns, since older versions of Probit overflow on a year and its square.
    back = np.linalg.inv(np.linalg.qr(raw.exog, "r")) * len(raw.exog) ** 0.5
    probit = type(raw)(raw.endog, raw.exog @ back).fit(disp=0, maxiter=100)
    params, bse = back @ probit.params, np.diag(back @ probit.cov_params() @ back.T) ** 0.5
    res = DynamicProbit.from_formula(*frame(name), time_varying=[]).fit()
    assert (np.abs(res.smoothed_state[:, -1] - params) < 0.5 * bse).all()
    assert_allclose(np.diag(res.smoothed_state_cov[..., -1]) ** 0.5, bse, rtol=0.12)
    assert_allclose(res.filtered_state[:, -1], res.smoothed_state[:, -1], atol=bse.max())


@pytest.mark.parametrize("name", ["year", "far origin", "skewed", "outlier"])
@pytest.mark.parametrize("kind", ["level", "constant", "states"])
def test_components_agree_with_probit(name, kind):
    formula, data = frame(name)
    probit = smf.probit(formula, data).fit(disp=0)
    exog = data[["x"]].assign(const=1.0) if kind == "constant" else data[["x"]]
    level, as_parameters = kind != "constant", kind != "states"
    res = UnobservedComponentsProbit(data.y, level, exog=exog, mle_regression=as_parameters).fit()
    slope = res.params["beta.x"] if as_parameters else res.smoothed_state[-1, -1]
    assert abs(slope - probit.params.x) < 0.5 * probit.bse.x
    if as_parameters:
        assert res.bse["beta.x"] == pytest.approx(probit.bse.x, rel=0.03)


def test_the_prior_is_the_documented_one():
    exog = pd.DataFrame({"x": [1.0, 2, 3, 4, 50], "flag": [0, 0, 5, 5, 5], "const": 2.0})
    cov = DynamicProbit([np.nan] * 5, exog, time_varying=[]).smooth().smoothed_state_cov[..., 0]
    at_medians = np.array([[1, 0, 0], [0, 1, 0], [3, 5, 2]])
    expected = np.diag([6.25 * (1.349 / 2) ** 2, 6.25 / 25, 3])
    assert_allclose(at_medians @ cov @ at_medians.T, expected, atol=1e-12)


@given(st.floats(-1e5, 1e5), st.floats(-6, 6), st.sampled_from(["ep", "pfm", "exact"]))
def test_origin_and_unit_change_no_probability(origin, exponent, method):
    y, exog = regression(40)
    moved = exog.assign(x=(exog["x"] + origin) * 10**exponent)[["x", "const"]]
    options = {"method": method, **({"rng": 0} if method == "exact" else {})}
    plain, other = (
        DynamicProbit(y, x, time_varying=["const"]).smooth([0.05], **options) for x in (exog, moved)
    )
    assert_allclose(other.fittedvalues, plain.fittedvalues, atol=1e-4)
    smoothed = (each.predict(information_set="smoothed") for each in (other, plain))
    assert_allclose(*smoothed, atol=1e-4 if method == "ep" else 0.03)
    later = (
        other.extend([1], moved.iloc[:1].to_numpy()),
        plain.extend([1], exog.iloc[:1].to_numpy()),
    )
    assert later[0].llf == pytest.approx(later[1].llf, abs=1e-3)


def test_several_series_and_the_baseline_share_the_prior():
    formula, data = frame("year")
    probit = smf.probit(formula, data[:390]).fit(disp=0)
    model = DynamicProbit.from_formula(formula, data, time_varying=[])
    first = backtest(model, 390, refit_every=None).forecasts.iloc[0]
    assert_allclose(first[["probability", "static"]].tolist(), probit.predict(data)[390], atol=0.01)
    pair = MultivariateDynamicProbit.from_formula("y + group ~ x", data, time_varying=[])
    assert pair.smooth([0.0]).smoothed_state[1, 0] == pytest.approx(probit.params.x, abs=0.01)


@pytest.mark.parametrize("method", ["ep", "pfm", "mcmc"])
def test_a_prior_that_overrules_the_data_warns(method):
    model = DynamicProbit.from_formula(*frame("year"), time_varying=[], prior_cov=3)
    with pytest.warns(SpecificationWarning, match="overrules the data"):
        model.smooth(method=method, **({"rng": 0} if method == "mcmc" else {}))


def test_a_prior_that_overrules_a_parameter_warns():
    data = frame("year")[1]
    with pytest.warns(SpecificationWarning, match="overrules the data"):
        UnobservedComponentsProbit(data.y, True, exog=data.x, prior_cov=3).fit()


@pytest.mark.parametrize("method", ["ep", "pfm", "mf"])
@pytest.mark.parametrize("exponent", [9, 11, 12, 13, 14, 16, 30])
def test_a_wide_prior_is_right_or_says_so(method, exponent):
    y, exog = regression(100)

    def states(variance):
        return DynamicProbit(y, exog, prior_cov=variance).smooth([0.01] * 2, method).smoothed_state

    try:
        found, warned = caught(lambda: states(10.0**exponent))
    except SpecificationError as error:
        assert exponent > 11
        assert "rounding" in str(error)
    else:
        assert warned <= {ConvergenceWarning}
        assert_allclose(found, states(1e6), atol=0.01)


@pytest.mark.parametrize("call", ["smooth", "filter", "loglike"])
def test_an_explosion_is_refused(call):
    model = DynamicProbit([1] + [np.nan] * 900 + [0, 1], dynamics="ar1")
    with np.errstate(all="ignore"), pytest.raises(SpecificationError, match="explosive"):
        getattr(model, call)([0.1, 1.6, 0.0])


@pytest.mark.parametrize("variance", [3, 30, 1e2, 1e4, 1e6])
def test_the_filters_likelihood_is_right_or_warns(variance):
    model = DynamicProbit(*regression(100), prior_cov=variance)
    res, warned = caught(lambda: model.filter([0.01, 0.01]))
    assert (SpecificationWarning in warned) == (abs(res.llf_obs.sum() - res.llf) > 0.5)
    assert res.filter_results.converged == (not warned)


def static_row(res, name):
    return [
        float(x.data)
        for x in next(r for t in res.summary().tables for r in t if r[0].data == name)[1:3]
    ]


@pytest.mark.parametrize("seed", [0, 1, 2])
def test_a_slopes_error_does_not_depend_on_its_origin(seed):
    y, rng = reverting(seed)
    x = rng.normal(70, 10, 300)
    exogs = (pd.DataFrame({"const": 1.0, "x": each}) for each in (x, x - x.mean()))
    fits = [DynamicProbit(y, x, dynamics="ar1", time_varying=[0]).fit() for x in exogs]
    assert_allclose(*(static_row(res, "x")[1] for res in fits), rtol=0.1)


def test_idle_regressors_do_not_send_the_variance_away():
    for seed in range(5, 10):
        y, rng = reverting(seed)
        exog = np.c_[np.ones(300), rng.normal(size=(300, 4))]
        model = DynamicProbit(y, exog, dynamics="ar1", time_varying=[0])
        assert model.fit().params[0] < 3


@pytest.mark.parametrize("teams", [3, 12])
@pytest.mark.parametrize("shared", [True, False])
def test_the_prior_does_not_depend_on_who_is_listed_first(teams, shared):
    rng = np.random.default_rng(0)
    pairs = np.array(
        [*(rng.choice(teams, 2, replace=False) for _ in range(200)), *[[teams, 0]] * 2]
    )
    sides = np.eye(teams + 1)[pairs[:, 0]] - np.eye(teams + 1)[pairs[:, 1]]
    won, flip = outcomes(sides[:, 0]), rng.choice([-1, 1], len(sides))
    flip[-2:] = 1, -1
    options = {"shared": {"team": range(teams + 1)}} if shared else {"time_varying": []}
    first, second = (
        DynamicProbit(np.where(k > 0, won, 1 - won), sides * k[:, None], **options)
        for k in (np.ones(len(sides)), flip)
    )
    params = first.start_params
    states = [x.smooth(params).smoothed_state for x in (first, second)]
    assert_allclose(*states, atol=1e-4)


def test_shared_columns_get_one_prior():
    exog = np.random.default_rng(0).normal(size=(50, 3)) * [1, 5, 0]
    res = DynamicProbit(outcomes(exog[:, 0]), exog, shared={"all": [0, 1, 2]}).filter([0.0])
    assert_allclose(res.predicted_state_cov[:, :, 0], res.predicted_state_cov[0, 0, 0] * np.eye(3))


@pytest.mark.parametrize(
    "build",
    [
        DynamicProbit,
        lambda y, **x: DynamicProbit(y, dynamics="ar1", **x),
        lambda y, **x: UnobservedComponentsProbit(y, "llevel", **x),
        lambda y, **x: DynamicFactorProbit(np.c_[y, np.roll(y, 1)], **x),
    ],
)
def test_an_offsets_level_is_absorbed(build):
    y, rng = reverting(3)
    offset = rng.normal(0, 0.3, 300)
    near, far = (build(y, offset=offset + level) for level in (0, 12))
    assert_allclose(*(x.fit().predict() for x in (near, far)), atol=2e-3)
    first, second = (backtest(x, 290, params=x.start_params).forecasts for x in (near, far))
    assert_allclose(first["static"], second["static"], atol=1e-6)
