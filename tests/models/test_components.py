"""Components beside a regression: against dense formulas, and through every later step."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, stats
from statsmodels.tsa.arima_process import arma_acovf

from cases import DampedTrend, Loaded, allowing, outcomes
from ssprobit import (
    Autoregressive,
    BoundaryWarning,
    Component,
    Cycle,
    DynamicProbit,
    FlatLikelihoodWarning,
    MultivariateDynamicProbit,
    OrderedDynamicProbit,
    Seasonal,
    SpecificationError,
    SpecificationWarning,
    Trend,
    UnobservedComponentsProbit,
    backtest,
)
from ssprobit.inference.gaussian.scalar_form import ScalarForm

RNG, T = np.random.default_rng(0), np.arange(160)
DATA = pd.DataFrame({"x": RNG.lognormal(size=160), "year": 1980 + T / 4, "quarter": T % 4})
LATENT = (
    np.array([1, 0, -1, 0])[T % 4] + np.sin(T / 9) + 0.4 * DATA["x"] - 0.6 + RNG.normal(size=160)
)
DATA = DATA.assign(y=1.0 * (LATENT > 0), grade=np.digitize(LATENT, [-0.7, 0.7]), z=LATENT)
DATA.index = pd.period_range("1980Q1", periods=160, freq="Q")


def covariances(time):
    """Yield components, their parameters, and their covariance at some times, by definition."""
    lag, since = np.abs(time[:, None] - time), time - time[0] + 1
    yield Autoregressive(), [0.3, -0.6], 0.3 / 0.64 * (-0.6) ** lag
    yield Loaded(), [0.7, 0.6], 0.49 / 0.64 * 0.6**lag
    yield (
        Autoregressive(3),
        [0.3, 1.1, -0.6, 0.2],
        arma_acovf([1, -1.1, 0.6, -0.2], [1], 99, 0.3)[lag],
    )
    earlier = np.minimum(since[:, None], since)
    variance = 0.8 ** (2 * earlier) + 0.2 * (1 - 0.8 ** (2 * earlier)) / 0.36
    yield Cycle((3, 30)), [0.2, 0.5, 0.8], variance * 0.8**lag * np.cos(0.5 * lag)
    waves = np.cos(2 * np.pi * lag / 7.5) + np.cos(4 * np.pi * lag / 7.5)
    yield Seasonal(7.5, harmonics=2), [0.05], (1 + 0.05 * earlier) * waves
    yield Seasonal(4, stochastic=False), [], (lag % 4 == 0) - 1 / 4
    ramps = np.maximum(since[:, None] - np.arange(1, since[-1]), 0)
    yield Trend(), [0.002], 0.01 * np.outer(since, since) + 0.002 * ramps @ ramps.T


@pytest.mark.parametrize("time", [np.arange(9), np.array([3, 4, 5, 8, 9, 10, 16, 17, 18])])
def test_the_exact_law_is_that_of_each_definition(time):
    for component, params, cov in covariances(time):
        model = DynamicProbit(
            np.ones(9), time_varying=[], components=[component], time=time, prior_cov=[3]
        )
        whole = 3 + cov + np.eye(9)
        scale = np.sqrt(whole.diagonal())
        found = model.smooth(params).smoothing_distribution().Gamma
        assert_allclose(found, whole / np.outer(scale, scale), atol=1e-9, err_msg=repr(component))


def test_a_continuous_series_has_the_dense_likelihood():
    y = DATA["z"].to_numpy()[:30]
    model = UnobservedComponentsProbit(y, autoregressive=2, kinds="continuous")
    cov = linalg.toeplitz(arma_acovf([1, -1.2, 0.5], [1], 30, 0.4)) + 0.3 * np.eye(30)
    expected = stats.multivariate_normal(cov=cov).logpdf(y)
    assert model.loglike([0.4, 1.2, -0.5, 0.3]) == pytest.approx(expected, abs=1e-7)


def test_forecasts_with_lags_and_components_are_the_sum_over_paths():
    components = [Seasonal(4), Trend(stochastic=False)]
    model = DynamicProbit.from_formula(
        "y ~ x", DATA, lags=1, time_varying=[], components=components
    )
    res, x = model.smooth([0.01]), {"x": [0.5, 2.0]}
    first = res.forecast(1, exog={"x": 0.5}).item()
    after = [res.append([y], {"x": 0.5}).forecast(1, exog={"x": 2.0}).item() for y in (0, 1)]
    assert_allclose(res.forecast(2, exog=x), [first, np.dot([1 - first, first], after)], atol=3e-3)


@pytest.mark.parametrize("kind", ["ordered", "counts", "continuous", "own"])
@pytest.mark.slow
def test_components_reach_every_later_step(kind, tmp_path):
    options = {"time_varying": [], "components": [Seasonal(4), Cycle((20, 90))]}
    if kind == "ordered":
        model = OrderedDynamicProbit.from_formula("grade ~ x", DATA, lags=1, **options)
    elif kind == "counts":
        data = DATA.assign(k=np.random.default_rng(1).binomial(9, stats.norm.cdf(LATENT / 2)))
        model = DynamicProbit.from_formula("k ~ x", data, trials=9, weights=1 + T % 2, **options)
    elif kind == "continuous":
        model = DynamicProbit.from_formula("z ~ x", DATA, kinds="continuous", **options)
    else:
        options["components"] = [Seasonal(4, stochastic=False), DampedTrend()]
        model = DynamicProbit.from_formula("y ~ x", DATA, **options)
    with allowing(BoundaryWarning, FlatLikelihoodWarning):
        res, future = model.fit(), {"x": np.ones(8)}
    if kind != "own":
        assert 2 * np.pi / res.params["frequency.cycle"] == pytest.approx(2 * np.pi * 9, rel=0.15)
    assert np.corrcoef(res.seasonal.smoothed, np.array([1, 0, -1, 0])[T % 4])[0, 1] > 0.85

    forecast = np.reshape(np.asarray(res.forecast(8, exog=future)), (8, -1))[:, -1]
    assert (forecast[[0, 4]] > forecast[[2, 6]]).all()
    again = pickle.loads(pickle.dumps(res))
    assert_allclose(again.forecast(8, exog=future), res.forecast(8, exog=future))
    assert again.model.loglike(res.params) == pytest.approx(res.llf, abs=1e-5)
    titles = [ax.get_title() for ax in res.plot_components().axes]
    assert any(title.startswith("seasonal") for title in titles) and "seasonal.L1" not in titles
    assert "seasonal" in str(res.summary(profile=False))

    post = model.fit_bayes(nsim=40, rng=0)
    assert np.corrcoef(post.seasonal.smoothed, res.seasonal.smoothed)[0, 1] > 0.95
    rolling = backtest(model, 150, params=res.params).forecasts
    head = model.clone(
        model.data.orig_endog, DATA, **({"weights": 1 + T % 2} if kind == "counts" else {})
    )
    assert head.state_names == model.state_names and rolling["message"].eq("").all()


def test_every_stage_has_its_step_where_gaps_differ_and_periods_are_split():
    """Kernels check no bounds, so a missing slice would be read from other memory."""
    time, components = [0, 0, 1, 1, 4, 4, 6], [Seasonal(5, harmonics=1)]
    model = DynamicProbit([0, 1, 1, 0, 1, 0, 1], time=time, components=components)
    chain = ScalarForm(model.smooth([0.1, 0.1])._span.system, "canonical", stepwise=True).chain
    for stack in (chain.transition, chain.drift, chain.noise):
        assert len(stack) == 1 or len(stack) > chain.step.max()


def test_a_prior_may_be_for_the_coefficients_or_for_every_state():
    def first_variances(**prior):
        components = [Seasonal(3, stochastic=False), Autoregressive()]
        model = DynamicProbit(
            np.full(9, np.nan),
            DATA["x"][:9].to_numpy(),
            time_varying=[],
            components=components,
            **prior,
        )
        return model.smooth([0.75, 0.5]).smoothed_state_cov[..., 0].diagonal()

    assert_allclose(first_variances(prior_cov=[7.0]), [7, 2 / 3, 2 / 3, 1])
    assert_allclose(first_variances(prior_cov=7.0), [7, 14, 7, 1])
    assert_allclose(first_variances(prior_cov=[7, 1, 2]), [7, 3, 1, 1])
    with pytest.raises(SpecificationError, match="3 variances"):
        first_variances(prior_cov=[1, 2])


def test_the_level_has_the_trend_in_it_as_in_statsmodels():
    ours = DynamicProbit(DATA["y"], components=[Trend()]).smooth([0.01, 1e-4])
    theirs = UnobservedComponentsProbit(DATA["y"], "lltrend").smooth([0.01, 1e-4])
    for name in ("level", "trend"):
        for part in ("smoothed", "smoothed_cov"):
            assert_allclose(getattr(ours, name)[part], getattr(theirs, name)[part], atol=1e-7)


@pytest.mark.parametrize(
    ("formula", "options", "words"),
    [
        ("y ~ C(quarter)", {"components": [Seasonal(4)]}, r"Seasonal\(period=4.*C\(quarter\)"),
        ("y ~ x + year", {"components": [Trend()]}, r"Trend.*'Intercept', 'year'"),
        ("y ~ 1", {"components": [Seasonal(4), Seasonal(12, harmonics=3)]}, "period=12.*'seasonal"),
    ],
)
def test_a_component_that_repeats_the_model_is_named(formula, options, words):
    with pytest.raises(SpecificationError, match=words):
        DynamicProbit.from_formula(formula, DATA, **options)


def test_two_autoregressions_that_only_their_persistences_tell_apart_warn():
    with pytest.warns(SpecificationWarning, match="Autoregressive.*Intercept"):
        DynamicProbit.from_formula("y ~ 1", DATA, components=[Autoregressive()], dynamics="ar1")


def test_components_that_differ_do_not_warn():
    components = [Trend(), Seasonal(4, harmonics=2), Seasonal(7), Cycle(), Autoregressive(2)]
    assert (
        DynamicProbit.from_formula("y ~ x + I(year > 2000)", DATA, components=components).k_states
        == 19
    )


def own(**members):
    plain = {"state_names": ["s"], "param_names": ["sigma2.s"], "initial_state": lambda *_: (0, 1)}
    plain["matrices"] = lambda self, params: {"state_cov": params[0]}
    return [type("Own", (Component,), plain | members)()]


@pytest.mark.parametrize(
    ("components", "words"),
    [
        (lambda: [Trend(), Trend()], "Give each component once"),
        (lambda: [Seasonal(4), Seasonal(7)], "harmonics"),
        (lambda: Seasonal(4), "must be a list"),
        (lambda: [Trend], r"Pass Trend\(...\)"),
        (lambda: [Seasonal(52.18)], "Pass harmonics="),
        (lambda: [Seasonal(4, harmonics=3)], "at most 2 harmonics"),
        (lambda: [Seasonal(1)], "at least 2"),
        (lambda: [Cycle((40, 6))], r"such as \(6, 40\)"),
        (lambda: [Autoregressive(0)], "order must be"),
        (lambda: [Component()], "no states"),
        (lambda: own(param_names=["sigma2.level"]), "Two parameters are named"),
        (lambda: own(roles={"sigma2.s": "varience"}), "Did you mean 'variance'"),
        (lambda: own(roles={"other": "variance"}), "Own.roles"),
        (lambda: own(start_params=[0.0]), "strictly between"),
        (lambda: own(matrices=lambda *_: {"transition": np.eye(2)}), r"shape \(1, 1\)"),
        (lambda: own(matrices=lambda *_: {"obs_cov": 1}), "Own.matrices"),
        (lambda: own(initial_state=lambda *_: None), "not stationary"),
        (lambda: own(initial_state=lambda *_: (0, -1)), "Own.initial_state"),
        (
            lambda: own(matrices=lambda self, params: {"design": params, "transition": [[0.5]]}),
            '"loading"',
        ),
        (lambda: [type("Mine", (Trend,), {"matrices": None})()], "Subclass Component"),
    ],
)
def test_bad_components_are_refused_with_the_cure(components, words):
    with pytest.raises((ValueError, TypeError), match=words):
        DynamicProbit(DATA["y"], components=components()).fit()


def test_later_changes_do_not_pass_in_silence():
    components = [season := Seasonal(4)]
    model = DynamicProbit(DATA["y"], components=components)
    components.append(Trend())
    assert pickle.loads(pickle.dumps(model)).param_names == ["sigma2.level", "sigma2.seasonal"]
    with pytest.raises(AttributeError, match="Make a new one"):
        season.period = 12
    model.components = components
    with pytest.raises(SpecificationError, match="components"):
        model.smooth([0.1, 0.1])
    with pytest.raises(ValueError, match="for one series"):
        MultivariateDynamicProbit(np.c_[DATA["y"], DATA["y"]], components=[Trend()])


def test_an_ar1_starts_stationary_unless_it_has_a_prior_or_no_such_law():
    def first_variance(params, **prior):
        model = DynamicProbit([np.nan], dynamics="ar1", **prior)
        return model.smooth(params).smoothed_state_cov.item()

    assert first_variance([0.36, 0.8, 2.0]) == pytest.approx(1.0)
    assert first_variance([0.36, 0.8, 2.0], prior_mean=0) == pytest.approx(0.64 * 3 + 0.36)
    assert first_variance([0.36, 1.0, 2.0]) == pytest.approx(3.36)
    with pytest.raises(SpecificationError, match="not stationary"):
        first_variance([0.36, 1.0, 2.0], initialization="stationary")


def test_a_full_set_of_dummies_can_take_any_common_level():
    group, factor = T % 5, np.sin(T // 5 * 2.0)
    counts = RNG.binomial(500, stats.norm.cdf(-3 + 0.3 * group + 0.2 * factor))
    options = {"autoregressive": 1, "exog": np.eye(5)[group], "trials": 500, "time": T // 5}
    as_parameters, as_states = (
        UnobservedComponentsProbit(counts, mle_regression=flag, **options).fit().params["ar.L1"]
        for flag in (True, False)
    )
    assert as_states == pytest.approx(as_parameters, abs=0.1)


def test_a_series_named_like_a_state_gets_its_own_parameter():
    model = UnobservedComponentsProbit(DATA["z"].rename("level"), "llevel", kinds="continuous")
    assert model.param_names == ["sigma2.level", "sigma2.level.irregular"]


@pytest.mark.parametrize("persistence", [0.0, 0.5, 1.0])
def test_a_persistence_may_be_fixed_whatever_the_gap(persistence):
    y, options = outcomes(np.sin(T / 9)), {"dynamics": "ar1", "ar_mean": 0, "prior_cov": 3.0}
    model = DynamicProbit(y, time=7 * T, **options)
    with allowing(FlatLikelihoodWarning, match="sigma2.level"):
        res = model.fit_constrained({"ar.level": persistence})
    grid = [model.loglike([v, persistence]) for v in np.geomspace(1e-4, 10, 30)]
    assert res.llf > max(grid) - 1e-3


class Fading(Component):
    state_names, param_names = ["u"], ["sigma2.u", "rho"]
    roles, start_params = {"rho": "persistence"}, {"sigma2.u": 0.1, "rho": 0.5}

    def matrices(self, params):
        return {"transition": params[1], "state_cov": params[0]}


@pytest.mark.parametrize("gap", [30, 3600, 1 / 365])
def test_an_own_autoregression_does_not_depend_on_the_unit_of_time(gap):
    y = outcomes(np.sin(T / 9))
    one, other = (
        DynamicProbit(y, time=T * each, time_varying=[], components=[Fading()]).fit()
        for each in (1, gap)
    )
    assert other.llf == pytest.approx(one.llf, abs=2e-3)
    assert other.params[1] ** gap == pytest.approx(one.params[1], abs=0.01)


def test_an_own_variance_has_a_prior_on_the_scale_of_a_measured_series():
    ours, built_in = (
        DynamicProbit(500 * LATENT, kinds="continuous", time_varying=[], components=[each])
        for each in (Fading(), Autoregressive())
    )
    assert str(ours.priors["sigma2.u"]) == str(built_in.priors["sigma2.ar"])


def test_a_holiday_leaves_the_weekdays_in_phase():
    days = pd.bdate_range("2024-01-02", periods=160)
    y = pd.Series(outcomes(2.0 * (days.day_of_week == 0) - 1), days)
    holiday, options = days[100], {"time_varying": [], "components": [Seasonal(5, False)]}
    kept, dropped = y.mask(days == holiday), y.drop(holiday)
    expected = DynamicProbit(kept, **options).fit().llf
    assert DynamicProbit(dropped, time=dropped.index, **options).fit().llf == pytest.approx(
        expected
    )
    with pytest.warns(SpecificationWarning, match="out of phase"):
        DynamicProbit(dropped, **options).fit()


def test_one_prior_mean_is_the_intercepts():
    one, listed = (
        DynamicProbit(DATA["y"], components=[Trend()], prior_mean=each).loglike([0.1, 1e-4])
        for each in (-2, [-2])
    )
    assert one == listed


@pytest.mark.parametrize("as_parameters", [True, False])
def test_regressors_that_repeat_a_structural_model_are_named(as_parameters):
    with pytest.raises(SpecificationError, match=r"quarter.*repeat.*'seasonal'"):
        UnobservedComponentsProbit.from_formula(
            "y ~ C(quarter)", DATA, seasonal=4, mle_regression=as_parameters
        )


def test_a_formulas_intercept_and_a_trend_make_the_level():
    ours = DynamicProbit.from_formula("y ~ 1", DATA, components=[Trend()]).smooth([0.01, 1e-4])
    theirs = UnobservedComponentsProbit(DATA["y"], "lltrend").smooth([0.01, 1e-4])
    assert_allclose(ours.level.smoothed, theirs.level.smoothed, atol=1e-7)
