"""Logit, Poisson and negative binomial outcomes, against quadrature and statsmodels."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from panel_cases import on_a_grid
from scipy import special, stats
from statsmodels.miscmodels.ordinal_model import OrderedModel

from cases import allowing, assert_within, reference_file
from oracles import grid_moments, on_grid
from ssprobit import (
    Autoregressive,
    BoundaryWarning,
    DataError,
    DynamicFactorProbit,
    DynamicProbit,
    MultivariateDynamicProbit,
    OrderedDynamicProbit,
    PairedComparisonProbit,
    ProbitMLEModel,
    SpecificationError,
    UnobservedComponentsProbit,
    backtest,
)
from ssprobit.distributions.families import laws, powers
from ssprobit.distributions.families.logit import Logit

FAMILIES = {
    "logit": {"link": "logit"},
    "trials": {"link": "logit", "trials": 30},
    "poisson": {"kinds": "poisson"},
    "negative_binomial": {"kinds": "negative_binomial"},
}
COUNTS = ["poisson", "negative_binomial"]
ALPHA = 0.3


def law(family, signal):
    if family in ("logit", "trials"):
        return stats.binom(FAMILIES[family].get("trials", 1), special.expit(signal))
    if family == "poisson":
        return stats.poisson(np.exp(signal))
    return stats.nbinom(1 / ALPHA, 1 / (1 + ALPHA * np.exp(signal)))


def drawn(family, n=300, level=0.0, drift=0.0, seed=0, effects=0.0):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"x": rng.normal(50, 10, n), "g": np.arange(n) // 5})
    signal = level + 0.05 * (data["x"] - 50) + rng.normal(0, drift**0.5, n).cumsum()
    signal += effects * rng.normal(size=n)[data["g"]]
    return data.assign(y=law(family, signal).rvs(random_state=rng))


def built(family, data, formula="y ~ x", moving=(), **options):
    options = FAMILIES[family] | options
    return DynamicProbit.from_formula(formula, data, time_varying=list(moving), **options)


def with_alpha(family, *params):
    return [*params, ALPHA] if family == "negative_binomial" else list(params)


@given(
    st.floats(-12, 12),
    st.floats(-3, 2.5),
    st.sampled_from([0.3, 1.0, 7.0, 1e4]),
    st.sampled_from(
        [(laws.LOGIT, 0, 0), *((laws.COUNT, y, a) for y in (0, 1, 40, 1e6) for a in (0, 0.5))]
    ),
    st.sampled_from([np.inf, 0.7]),
)
def test_tilted_moments_match_a_fine_grid(mean, log_variance, power, own, width):
    def logs(x):
        code, y, alpha = own
        if code == laws.LOGIT:
            return special.log_expit(x) + special.log_expit(width - x) + np.log(-np.expm1(-width))
        if not y:
            return (
                -np.logaddexp(0, np.log(alpha) - x) / alpha
                if alpha
                else -np.exp(np.minimum(-x, 99))
            )
        if not alpha:
            return y * (x - np.expm1(np.minimum(x, 99)))
        return y * x - (y + 1 / alpha) * (
            np.logaddexp(0, np.log(alpha * y) + x) - np.log1p(alpha * y)
        )

    variance = 10**log_variance
    found = powers.tilted(mean, variance, width, power, tuple(map(float, own)))
    centre, sd = mean + variance * found.slope, (variance * found.shrinkage) ** 0.5
    x = centre + sd * np.linspace(-40, 40, 40_001)
    terms = power * logs(x) + stats.norm.logpdf(x, mean, variance**0.5)
    weights = special.softmax(terms)
    assert found.log_mass == pytest.approx(special.logsumexp(terms, b=x[1] - x[0]), abs=1e-4)
    assert weights @ x == pytest.approx(centre, abs=1e-3 * sd)
    assert weights @ (x - centre) ** 2 == pytest.approx(sd**2, rel=2e-3)


@pytest.mark.parametrize("variance", [0.0, 0.01, 1.0, 25.0])
def test_a_logits_chances_keep_their_digits_in_the_tail(variance):
    means, scores = np.array([-40.0, -8, -1, 0, 3]), np.linspace(-12, 12, 4001)
    chances = special.expit(means[:, None] + variance**0.5 * scores)
    weights = special.softmax(-(scores**2) / 2)
    assert_allclose(Logit().chance(means, variance), chances @ weights, 1e-6)
    spread = (chances - (chances @ weights)[:, None]) ** 2 @ weights
    assert_allclose(Logit().chance_variance(means, np.array(variance)), spread, 1e-3, 1e-12)


@pytest.mark.parametrize(
    ("family", "level", "drift"),
    [
        ("logit", 0.0, 0.1),
        ("trials", -4.0, 0.05),
        ("poisson", -2.0, 0.05),
        ("poisson", 2.0, 0.02),
        ("poisson", 13.8, 1e-5),
        ("negative_binomial", -1.0, 0.05),
        ("negative_binomial", 13.8, 0.02),
    ],
)
def test_likelihoods_and_states_match_a_grid(family, level, drift):
    y = law(family, level + np.random.default_rng(0).normal(0, drift**0.5, 60).cumsum())
    y = y.rvs(random_state=1).astype(float)
    y[[7, 8, 30]] = np.nan
    model = DynamicProbit(y, prior_mean=level, prior_cov=20 * drift, **FAMILIES[family])
    res, grid = model.smooth(with_alpha(family, drift)), np.linspace(-45, 45, 1801) * drift**0.5
    logs = np.nan_to_num(law(family, level + grid).logpmf(y[:, None]), nan=0.0, neginf=-1e300)
    llf, _, filtered, smoothed = on_grid(logs, grid, drift, 21 * drift)
    assert res.llf == pytest.approx(llf, abs=0.01)
    for stage, mass in (("filtered", filtered), ("smoothed", smoothed)):
        mean, variance = grid_moments(mass, grid)
        assert_allclose(getattr(res, f"{stage}_state")[0], level + mean, atol=0.01)
        assert_allclose(getattr(res, f"{stage}_state_cov")[0, 0] ** 0.5, variance**0.5, 0.03)

    weights = smoothed[-1] @ stats.norm.pdf(grid[:, None] - grid, scale=drift**0.5)
    ahead, weights = res.get_forecast(1), weights / weights.sum()
    each = law(family, level + grid)
    assert_allclose(
        ahead.predicted_mean * FAMILIES[family].get("trials", 1), weights @ each.mean(), 0.01
    )
    for q, count in zip((0.1, 0.99), np.ravel(ahead.count_quantiles([0.1, 0.99])), strict=True):
        assert weights @ each.cdf(count - 1) - 0.003 < q < weights @ each.cdf(count) + 0.003
    if level < 5:
        pmf = np.ravel(ahead.count_pmf())
        assert_allclose(pmf, each.pmf(np.arange(len(pmf))[:, None]) @ weights, atol=0.002)
        assert_allclose(ahead.prob_any_event(), 1 - pmf[0], atol=0.005)


@pytest.mark.parametrize("errors", [{}, {"cov_type": "HC0"}])
@pytest.mark.parametrize(
    ("family", "level"),
    [
        ("logit", -1),
        ("poisson", -3),
        ("poisson", 13.8),
        ("negative_binomial", 1),
        ("negative_binomial", 13.8),
    ],
)
def test_static_models_are_statsmodels(family, level, errors):
    data, peers = drawn(family, 600, level), {"logit": smf.logit, "poisson": smf.poisson}
    res = built(family, data).fit(**errors)
    start = np.r_[res.coefficients.params, res.params] * 1.001
    peer = peers.get(family, smf.negativebinomial)("y ~ x", data)
    peer = peer.fit(start, "newton", disp=0, **errors)
    assert (res.llf, res.aic) == pytest.approx((peer.llf, peer.aic), abs=2e-3)
    assert_within(np.r_[res.coefficients.params, res.params], peer.params, peer.bse, 0.01)
    assert_allclose(np.r_[res.coefficients.bse, res.bse], peer.bse, 0.01)
    effects, theirs = res.get_margeff(), peer.get_margeff()
    assert_allclose(
        [effects.margeff, effects.margeff_se], [theirs.margeff, theirs.margeff_se], 0.01
    )
    assert family.replace("_", " ").title() in str(res.summary(profile=False))


def test_an_ordered_logit_is_statsmodels():
    data = drawn("logit", 500)
    data["y"] = np.digitize(data["x"] / 10 + np.random.default_rng(1).logistic(size=500), [4, 5, 7])
    res = OrderedDynamicProbit.from_formula("y ~ x", data, time_varying=[], link="logit").fit()
    peer = OrderedModel(data["y"], data[["x"]], distr="logit").fit(method="newton", disp=0)
    assert res.llf == pytest.approx(peer.llf, abs=1e-3)
    assert res.coefficients.params["x"] == pytest.approx(peer.params["x"], rel=1e-3)
    assert res.coefficients.bse["x"] == pytest.approx(peer.bse["x"], rel=0.01)
    assert_allclose(res.get_margins().predicted_mean, peer.predict().mean(axis=0), 1e-3)


@pytest.mark.parametrize("family", FAMILIES)
def test_the_score_is_the_likelihoods_slope(family):
    data = drawn(family, 80, drift=0.02).assign(w=np.resize([0.5, 1, 3], 80))
    model = built(family, data, moving=[0], weights="w", weight_type="frequency", prior_cov=1.0)
    params = np.array(with_alpha(family, 0.02))
    steps, options = 1e-5 * np.eye(len(params)), {"tol": 1e-10, "correction": False}
    ends = [[model.loglike(params + s * h, **options) for s in (1, -1)] for h in steps]
    assert_allclose(model.score(params, **options), np.subtract(*np.transpose(ends)) / 2e-5, 2e-3)


@pytest.mark.parametrize("family", FAMILIES)
def test_random_intercepts_match_quadrature(family):
    data = drawn(family, 600, effects=0.9)
    res = built(family, data, "y ~ x + (1 | g)").fit()
    (constant, slope), variance = res.coefficients.params, res.params["sigma2.g"]
    alpha = res.params.get("alpha", 1e-9)

    def logs(signals):
        if family == "negative_binomial":
            return stats.nbinom.logpmf(data[["y"]], 1 / alpha, 1 / (1 + alpha * np.exp(signals)))
        return law(family, signals).logpmf(data[["y"]])

    llf, means, _ = on_a_grid(logs, constant + slope * data["x"], data["g"], variance**0.5)
    assert res.llf == pytest.approx(llf, abs=0.01)
    assert_allclose(res.random_effects()["mean"], means, atol=0.03)
    effects = stats.norm.ppf((np.arange(4000) + 0.5) / 4000, scale=variance**0.5)
    average = np.mean(
        (np.exp if family in COUNTS else special.expit)(constant + 60 * slope + effects)
    )
    assert res.get_margins({"x": 60}).predicted_mean.item() == pytest.approx(average, rel=0.005)


def test_exposure_is_an_offset_of_its_logarithm():
    data = drawn("poisson").assign(miles=np.resize([0.0, 2.0, 500.0], 300))
    data["y"] = np.random.default_rng(0).poisson(data["miles"] * 0.01)
    res = built("poisson", data, exposure="miles").fit()
    used = data[data["miles"] > 0]
    peer = smf.poisson("y ~ x", used, exposure=used["miles"]).fit(disp=0)
    assert res.llf == pytest.approx(peer.llf, abs=1e-3)
    ahead = res.forecast(exog={"x": [50.0] * 3, "miles": [0, 100, 300]})
    assert_allclose(
        ahead,
        peer.predict(pd.DataFrame({"x": [50.0]})).item() * np.array([0, 100, 300]),
        0.01,
        1e-9,
    )
    with pytest.raises(DataError, match="exposure"):
        res.forecast(exog={"x": [50.0]})


def test_an_alpha_of_zero_is_a_boundary():
    data = drawn("poisson").assign(y=np.resize([2, 3, 3, 4], 300))
    with pytest.warns(BoundaryWarning, match="alpha"):
        res = built("negative_binomial", data).fit()
    assert res.llf == pytest.approx(built("poisson", data).fit().llf, abs=1e-6)
    assert res.conf_int().iloc[0, 0] == 0 < res.conf_int().iloc[0, 1] < 0.1


@pytest.mark.parametrize("family", FAMILIES)
def test_everything_after_the_fit(family):
    data = drawn(family, 160, 0.5, 0.03, seed=2)
    model, new = built(family, data[:150], moving=[0]), data[150:]
    res = model.fit()
    assert stats.kstest(res.resid_quantile(), "norm").pvalue > 0.001
    assert np.corrcoef(res.resid[5:], res.resid_generalized[5:])[0, 1] > 0.7
    assert res.plot_predict().axes and res.plot_diagnostics().axes and res.plot_states().axes

    ahead, size = res.get_forecast(exog=new), FAMILIES[family].get("trials", 1)
    total = ahead.total(nsim=20_000)
    assert_within(
        total.mean(), size * ahead.predicted_mean, total.std() / 140 + 0.02 * total.mean()
    )
    frame = ahead.summary_frame()
    assert (frame["mean_ci_lower"] < frame["mean"]).all() and (
        frame["mean"] < frame["mean_ci_upper"]
    ).all()
    seen = {"y": [new["y"].iloc[0], *[np.nan] * 9]}
    assumed = res.model.smooth(res.params).forecast(exog=new, given=seen)
    appended = res.model.smooth(res.params).append(new[:1]).forecast(exog=new[1:])
    assert_allclose(assumed, [new["y"].iloc[0] / size, *appended], 0.02, 1e-9)
    assert_allclose(res.extend(new).fittedvalues, res.append(new).fittedvalues[150:], 0.01)
    for saved, read in ((res, res.predict), (ahead, ahead.conf_int)):
        assert_allclose(getattr(pickle.loads(pickle.dumps(saved)), read.__name__)(), read())
    assert res.simulate(5, exog=new[:5], anchor="end", rng=0).shape == (5,)


@pytest.mark.parametrize("family", FAMILIES)
def test_backtests_score_the_forecasts_own_law(family):
    data = drawn(family, 80, 0.5, 0.03, seed=2)
    params = with_alpha(family, 0.03)
    with allowing():
        result = backtest(built(family, data, moving=[0], prior_cov=1.0), 70, params=params)
    res = built(family, data, moving=[0], prior_cov=1.0).filter(params)
    if family in COUNTS:
        assert_allclose(result.forecasts["log_density"], res.llf_obs[70:], atol=0.02)
        assert np.isfinite(result.scores()[["log_score", "rmse"]]).all(axis=None)
    found = result.forecasts["mean" if family in COUNTS else "probability"]
    assert_allclose(found, res.fittedvalues[70:], 0.01)


@pytest.mark.slow
@pytest.mark.parametrize("family", FAMILIES)
def test_posteriors_and_draws(family):
    model = built(family, drawn(family, 100, 0.5, 0.05, seed=2), moving=[0])
    params = with_alpha(family, 0.05)
    ep, mcmc = model.smooth(params), model.smooth(params, "mcmc", nsim=4000, rng=0)
    assert_within(
        mcmc.smoothed_state, ep.smoothed_state, np.diagonal(ep.smoothed_state_cov).T ** 0.5, 0.15
    )
    assert model.loglike(params, "simulated", nsim=4000, rng=0) == pytest.approx(
        model.loglike(params), abs=0.1
    )
    post, res = model.fit_bayes(nsim=200, rng=0), model.fit()
    assert_within(post.coefficients.params, res.coefficients.params, res.coefficients.bse, 0.6)
    new = {"x": [50.0]}
    assert_allclose(post.forecast(exog=new), res.forecast(exog=new), 0.15)
    assert "alpha" in str(post.summary()) or family != "negative_binomial"


def test_series_of_every_kind_share_a_factor():
    rng = np.random.default_rng(0)
    factor = rng.normal(size=150)
    data = pd.DataFrame(
        {name: law(name, factor).rvs(random_state=rng) for name in ("logit", *COUNTS)}
    )
    data["number"] = factor + rng.normal(size=150)
    kinds = {"number": "continuous", **{name: name for name in COUNTS}}
    res = DynamicFactorProbit(data, factor_order=0, kinds=kinds, link="logit").fit()
    grid, params = np.linspace(-7, 7, 701), res.params
    signals = {x: params[f"intercept.{x}"] + params[f"loading.f1.{x}"] * grid for x in data}
    alpha = params["alpha.negative_binomial"]
    each = {x: law(x, signals[x]).logpmf for x in ("logit", "poisson")}
    each["number"] = stats.norm(signals["number"], params["sigma2.number"] ** 0.5).logpdf
    means = np.exp(signals["negative_binomial"])
    each["negative_binomial"] = stats.nbinom(1 / alpha, 1 / (1 + alpha * means)).logpmf
    logs, prior = sum(f(data[[x]]) for x, f in each.items()), special.softmax(-(grid**2) / 2)
    assert res.llf == pytest.approx(special.logsumexp(logs, 1, prior).sum(), abs=0.05)
    right = [special.expit(signals["logit"]), np.exp(signals["poisson"]), means, signals["number"]]
    ahead = res.model.smooth(params).get_forecast(1)
    assert_allclose(ahead.predicted_mean.iloc[0], np.array(right) @ prior, 1e-3)
    drawn = res.simulate(4000, rng=0)
    assert_within(drawn.mean(), np.array(right) @ prior, drawn.std() / 4000**0.5)
    assert drawn["number"].var() == pytest.approx(data["number"].var(), rel=0.15)
    assert np.isfinite(res.resid_quantile()).all(axis=None) and np.isfinite(ahead.conf_int()).all(
        axis=None
    )


def test_a_logits_lags_are_iterated():
    res = built(
        "logit", drawn("logit", 200), "y ~ 1", lags=1, prior_mean=[-0.5, 1.5], prior_cov=0.0
    )
    after, ahead = special.expit([-0.5, 1.0]), res.smooth().get_forecast(2)
    first = after[int(res.endog[-1, 0])]
    assert_allclose(ahead.predicted_mean, [first, after @ [1 - first, first]], atol=1e-3)
    told = res.smooth().forecast(2, given=[np.nan, 1])
    assert told.iloc[0] == pytest.approx(first * after[1] / (after @ [1 - first, first]), abs=0.01)


def test_logit_ratings_are_bradley_and_terrys():
    model = PairedComparisonProbit([1, 1, 0, 1], ["a"] * 4, ["b"] * 4, link="logit")
    grid = np.linspace(-12, 12, 2401)
    mass = special.softmax(-(grid**2) / 4) * special.expit(grid) ** 3 * special.expit(-grid)
    assert model.loglike([1.0, 0.0]) == pytest.approx(np.log(mass.sum()), abs=2e-3)


def test_a_subclass_sets_its_dispersion():
    class Level(ProbitMLEModel):
        param_names, start_params = ("level", "alpha"), (0.0, 0.5)

        def __init__(self, endog):
            super().__init__(endog, 1, kinds="negative_binomial")
            self.initialize_known([0.0], [[0.0]])

        def update(self, params, **kwargs):
            self["obs_intercept", 0], self.dispersion = super().update(params, **kwargs)

    data = drawn("negative_binomial", level=1.0)
    res, peer = Level(data["y"]).fit(), smf.negativebinomial("y ~ 1", data).fit(disp=0)
    assert_allclose([res.params, res.bse], [peer.params, peer.bse], 0.01)


@pytest.mark.parametrize("family", ["logit", "poisson"])
def test_the_probits_own_engines_are_refused_by_name(family):
    model = DynamicProbit(drawn(family, 20)["y"], **FAMILIES[family])
    for call in (
        *(lambda x=x: model.smooth([0.1], x).smoothed_state for x in ("exact", "pfm", "mf")),
        *(lambda x=x: model.filter([0.1], x).llf_obs for x in ("exact", "bootstrap", "lookahead")),
        lambda: model.smooth([0.1]).smoothing_distribution(),
        lambda: model.fit(likelihood="pfm"),
    ):
        with pytest.raises(SpecificationError, match="probit's normal noise"):
            call()


@pytest.mark.parametrize(
    ("y", "options", "message"),
    [
        ([1, -2, 3], {}, "row 1 the count is -2"),
        ([1, 2, 0.5], {}, "row 2 the count is 0.5"),
        ([1, 2, 3], {"exposure": [1, 0, 1]}, "row 1 .* without exposure"),
        ([1, 2, 3], {"exposure": [1, 1, np.nan]}, "row 2 .* must be known"),
        ([1, 2, 3], {"trials": 5}, "has no trials"),
        ([1, 2, 3], {"link": "logit"}, "link is for events"),
        ([1, 2, 3], {"lags": 1}, "For a count"),
        ([1, 0, 1], {"kinds": None, "exposure": 2.0}, "exposure is for"),
    ],
)
def test_what_is_no_count_is_refused(y, options, message):
    with pytest.raises(DataError, match=message):
        DynamicProbit(y, **{"kinds": "poisson"} | options)


def test_correlated_noise_is_a_probits():
    with pytest.raises(DataError, match="Correlated noise is normal"):
        MultivariateDynamicProbit(np.eye(2), link="logit")


@pytest.mark.parametrize(
    ("file", "formula", "options", "llf", "known"),
    [
        (
            "epil",
            "y ~ lbase*trt + lage + V4 + (1 | subject)",
            "poisson",
            -665.407,
            {"lbase": (0.8834, 0.1311)},
        ),
        (
            "epil",
            "y ~ lbase*trt + lage + V4 + (1 | subject)",
            "negative_binomial",
            -624.825,
            {"V4": (-0.1172, 0.0872)},
        ),
        ("toenail", "y ~ trt*time + (1 | id)", "logit", -625.398, {"time": (-0.3910, 0.0444)}),
    ],
)
def test_published_panels(file, formula, options, llf, known):
    res = built(options, reference_file(f"{file}.csv"), formula).fit()
    ((name, (value, error)),) = known.items()
    assert np.isfinite(res.random_effects()).all(axis=None) and res.summary().tables
    assert res.llf == pytest.approx(llf, abs=0.03)
    assert res.coefficients.params[name] == pytest.approx(value, abs=error / 20)
    assert res.coefficients.bse[name] == pytest.approx(error, rel=0.02)


def test_published_series():
    polio, cells = (reference_file(f"{x}.csv") for x in ("polio", "sp_defaults"))
    exog = polio.drop(columns="Cases")
    res = UnobservedComponentsProbit(
        polio["Cases"], exog=exog, autoregressive=1, kinds="poisson"
    ).fit()
    assert res.llf == pytest.approx(-248.254, abs=0.03)
    assert_within(res.params[["beta.Trend", "ar.L1"]], [-3.746, 0.661], [2.879, 0.171], 0.05)
    options = {"autoregressive": 1, "time": "year", "trials": "obligors", "link": "logit"}
    res = UnobservedComponentsProbit.from_formula("defaults ~ 0 + rating", cells, **options).fit()
    assert res.llf == pytest.approx(-196.177, abs=0.03)
    assert res.params["beta.rating[A]"] == pytest.approx(-7.941, abs=0.437 / 20)


@pytest.mark.parametrize("family", ["trials", *COUNTS])
@pytest.mark.parametrize("shared", ["g + (1 | t)", "0 + g"])
def test_rare_events_in_groups_have_one_fit_in_any_order(family, shared):
    """Newton's steps start far out in a tail, where the log-likelihood is straight."""
    rng, (t, g) = np.random.default_rng(0), np.indices((20, 3)).reshape(2, -1)
    chances = special.expit(np.array([-7, -4, -2])[g] + 0.5 * rng.normal(size=20)[t])
    data = pd.DataFrame({"y": rng.binomial(2000, chances), "t": t, "g": g.astype(str)})
    options = {"trials" if family == "trials" else "exposure": 2000, "time": "t"}
    options |= {} if "|" in shared else {"components": [Autoregressive()]}
    with allowing(BoundaryWarning):
        first, *others = (
            built(family, rows, f"y ~ {shared}", **options).fit().coefficients
            for rows in (data, data[::-1], data.sort_values(["g", "t"]))
        )
    assert_within(first.params.iloc[0], -7, first.bse.iloc[0])
    assert first.bse.max() < 0.5
    for each in others:
        assert_allclose([each.params, each.bse], [first.params, first.bse], 0.01)


@pytest.mark.parametrize("options", [{"kinds": "poisson"}, {"link": "logit"}, {}])
@pytest.mark.parametrize("assumed", [0, 1])
def test_a_scenario_keeps_the_skew_of_rare_events(options, assumed):
    y = np.isin(range(60), [3, 10])
    res = DynamicProbit(y, prior_mean=-3, prior_cov=1.0, **options).smooth([0.04])
    found = res.forecast(2, given=[assumed, np.nan])[1]
    assert found == pytest.approx(res.append([assumed]).forecast(1)[0], rel=0.03)
