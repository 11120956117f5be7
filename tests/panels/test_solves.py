"""The solves by unit and by period, against each other and against independent answers."""

from unittest import mock

import numpy as np
import pandas as pd
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from panel_cases import by_grid_filter, by_quadrature, gaussian, on_a_grid, panel, solved_by
from scipy import special, stats

from cases import allowing, assert_within, caught, reference_file
from ssprobit import (
    ApproximationWarning,
    BudgetError,
    Censored,
    DynamicProbit,
    OrderedDynamicProbit,
    RandomEffects,
    Seasonal,
    SpecificationWarning,
    UnobservedComponentsProbit,
)
from ssprobit.inference.panel import unit_ep

WAYS = ["unit", "period"]
OUTCOMES = {
    "binary": ("y", {}),
    "weighted": ("y", {"weights": "w", "weight_type": "frequency"}),
    "counts": ("events", {"trials": 9}),
    "ordered": ("grade", {}),
    "continuous": ("z", {"kinds": "continuous"}),
    "censored": ("z", {"kinds": Censored(lower=0.0)}),
}
EFFECTS = {
    "intercept": ("(1 | firm)", []),
    "slopes": ("(1 + size | firm)", []),
    "independent": ("(1 + size || firm)", []),
    "crossed": ("(1 | firm) + (1 + size | bank)", []),
    "nested": ("(1 | sector/firm)", []),
    "both": ("(1 | firm)", [RandomEffects("firm", dynamics="ar1")]),
    "walk": ("(1 | bank)", [RandomEffects("firm", ["size"], dynamics="random_walk")]),
    "shared motion": ("(1 | firm)", [RandomEffects("sector", dynamics="ar1")]),
}
STATES = {
    "static": ({"time_varying": []}, []),
    "walks": ({}, []),
    "reverting": ({"time_varying": ["Intercept"], "dynamics": "ar1"}, []),
    "seasons": ({"time_varying": []}, [Seasonal(3)]),
}


def build(seed, outcome, effects, states):
    (name, kind), (bars, random), (motion, others) = (
        OUTCOMES[outcome],
        EFFECTS[effects],
        STATES[states],
    )
    cls, data = OrderedDynamicProbit if outcome == "ordered" else DynamicProbit, panel(seed)
    options = {**kind, **motion, "time": "year", "components": [*random, *others]}
    formula = f"{name} ~ size + {bars}"
    with allowing(SpecificationWarning, match="'size' lies far from zero"):
        return cls.from_formula(formula, data, **options), data


def off_the_start(model):
    return model.transform_params(model.untransform_params(model.start_params) + 0.2)


def later_rows(data):
    """Three known firms and a newcomer, in the last period and beyond it."""
    return data[:5].assign(year=[2005, 2006, 2006, 2008, 2008], firm=[*data["firm"][:3], "a", "a"])


def answers(model, params, new):
    res = model.smooth(params, correction=False, tol=1e-9)
    forecast = res.get_forecast(exog=new)
    group = next(x for x in model.param_names if "firm" in x).split(".")[-1]
    return {
        "llf": res.llf,
        "score": model.score(params, correction=False, tol=1e-9) * params,
        "means": res.smoothed_state,
        "covs": res.smoothed_state_cov,
        "effects": res.random_effects("sector:firm" if ":" in group else "firm"),
        "smoothed": res.get_prediction(information_set="smoothed").conf_int(),
        "forecast": forecast.predicted_mean,
        "interval": forecast.conf_int(),
        "latent": res.smoothed_latent,
    }


@settings(max_examples=40)
@given(st.integers(0, 999), *(st.sampled_from(list(each)) for each in (OUTCOMES, EFFECTS, STATES)))
@example(0, "censored", "intercept", "static")
@pytest.mark.slow
def test_the_two_solves_agree(seed, outcome, effects, states):
    model, data = build(seed, outcome, effects, states)
    found = []
    for way in ("plain unit", "period"):
        with solved_by(way):
            found.append(caught(lambda: answers(model, off_the_start(model), later_rows(data))))
    (by_unit, told), (by_period, also_told) = found
    assert told - {ApproximationWarning} == also_told - {ApproximationWarning}
    for name, values in by_unit.items():
        atol = 2e-4 if name in ("score", "forecast", "interval", "latent") else 1e-6
        assert_allclose(values, by_period[name], rtol=1e-4, atol=atol, err_msg=name)


@pytest.mark.parametrize("outcome", ["binary", "ordered", "censored"])
@pytest.mark.parametrize("states", ["static", "walks"])
def test_quadrature_by_unit_matches_exact_draws(outcome, states):
    """Two firms are censored throughout, and plain EP makes their deviations 10% too small."""
    (model, data), nsim = build(0, outcome, "intercept", states), 20_000
    params, new = off_the_start(model), later_rows(data)
    drawn = model.smooth(params, "exact", nsim=nsim, rng=0)
    with solved_by("unit"):
        res = model.smooth(params)
        effects, latent = res.random_effects(), res.smoothed_latent
        forecast = res.get_forecast(exog=new).predicted_mean
    truth = drawn.random_effects()
    assert_within(effects["mean"], truth["mean"], truth["std dev"] / nsim**0.5)
    assert_within(effects["std dev"], truth["std dev"], truth["std dev"] / nsim**0.5)
    assert_within(res.smoothed_state, drawn.smoothed_state, drawn.smoother_results.mcse)
    assert_allclose(latent, drawn.smoothed_latent, atol=0.02)
    assert_allclose(forecast, drawn.get_forecast(exog=new).predicted_mean, atol=0.005)


@pytest.mark.parametrize("effects", ["both", "slopes", "walk"])
def test_skewed_effects_that_move_or_are_several_match_exact_draws(effects):
    model = build(0, "binary", effects, "static")[0]
    params = off_the_start(model)
    with allowing(ApproximationWarning):
        drawn, res = model.smooth(params, "exact", nsim=20_000, rng=0), model.smooth(params)
    found, truth = (each.get_prediction(information_set="smoothed") for each in (res, drawn))
    assert_allclose(found.predicted_mean, truth.predicted_mean, atol=0.015)
    plain = model.smooth(params, correction=False).get_prediction(information_set="smoothed")
    errors = [np.abs(np.asarray(x.conf_int() - truth.conf_int())).mean() for x in (found, plain)]
    assert errors[0] < min(0.01, 0.75 * errors[1])
    assert_allclose(*(x.random_effects("firm")["std dev"] for x in (res, drawn)), rtol=0.05)


@pytest.mark.parametrize("outcome", ["weighted", "counts", "continuous"])
def test_quadrature_by_unit_matches_a_grid(outcome):
    data, (name, kind) = panel(), OUTCOMES[outcome]
    kind = {"weights": data["w"], "weight_type": "frequency"} if outcome == "weighted" else kind
    model, offset = known_coefficients(data, name, components=[RandomEffects("unit")], **kind)
    values = data[name].to_numpy()[:, None]
    log_density = {
        "weighted": lambda x: data[["w"]].to_numpy() * special.log_ndtr((2 * values - 1) * x),
        "counts": lambda x: stats.binom.logpmf(values, 9, special.ndtr(x.clip(-8, 8))),
        "continuous": lambda x: stats.norm.logpdf(values, x),
    }
    llf, mean, sd = on_a_grid(log_density[outcome], offset, data["firm"], 1.5)
    with solved_by("unit"):
        res = model.smooth([2.25, 1.0][: len(model.param_names)])
        assert res.llf == pytest.approx(llf, abs=1e-3)
        assert_allclose(res.random_effects()[["mean", "std dev"]], np.c_[mean, sd], atol=1e-3)


@pytest.mark.parametrize("effects", ["intercept", "crossed", "both"])
def test_the_two_filters_agree(effects):
    model, found = build(1, "binary", effects, "walks")[0], []
    for way in ("plain unit", "period"):
        with solved_by(way):
            res = model.filter(model.start_params, tol=1e-6, correction=False)
            later = res.get_prediction(information_set="filtered").conf_int()
            states = res.filtered_state, res.predicted_state, res.predicted_state_cov
            found.append([res.fittedvalues, later, *states])
            if way != "period":  # whose terms are differences of the likelihood itself
                whole = model.loglike(model.start_params, correction=False)
                assert res.llf_obs.sum() == pytest.approx(whole, abs=1e-6)
    for by_unit, by_period in zip(*found, strict=True):
        assert_allclose(by_unit, by_period, atol=1e-3)


@pytest.mark.parametrize("way", ["plain unit", "period"])
def test_both_solves_give_the_same_warnings(way):
    data = panel(units=6, periods=40, sd=0.0, keep=1).assign(y=lambda d: 1.0 * (d["sector"] > 0))
    model = DynamicProbit.from_formula("y ~ 1 + (1 | firm)", data, time_varying=[])
    huge = DynamicProbit.from_formula("y ~ 1 + (1 | firm)", data, time_varying=[], prior_cov=1e4)
    tight = DynamicProbit.from_formula(
        "z ~ x + (1 | firm)",
        data,
        time_varying=[],
        kinds="continuous",
        prior_mean=9,
        prior_cov=0.01,
    )
    with solved_by(way):
        assert caught(lambda: model.smooth([0.1]))[1] == set()
        assert caught(lambda: huge.fit_constrained({"sigma2.firm": 900}))[1] == {
            ApproximationWarning
        }
        assert caught(lambda: tight.smooth([0.5, 1.0]))[1] == {SpecificationWarning}


def known_coefficients(data, outcome="y", **options):
    exog = pd.DataFrame({"const": 1.0, "x": data["x"]})
    prior = {"prior_mean": [0.2, 0.6], "prior_cov": 0.0, "time_varying": []}
    model = DynamicProbit(data[outcome], exog, unit=data["firm"], **prior, **options)
    return model, 0.2 + 0.6 * data["x"]


@pytest.mark.parametrize(("way", "error"), [("unit", 1e-3), ("plain unit", 1), ("period", 1)])
def test_random_intercepts_match_quadrature(way, error):
    data = panel(units=14, periods=8, sd=1.5)
    model, offset = known_coefficients(data, components=[RandomEffects("unit")])
    llf, mean, sd = by_quadrature(data["y"], offset, data["firm"], 1.5)
    with solved_by(way):
        res = model.smooth([2.25])
        assert (
            abs(res.llf - llf) / error
            < 0.02
            < abs(model.loglike([2.25], correction=False) - llf) / 4
        )
        assert_allclose(res.random_effects()["mean"], mean, atol=0.01 * error)
        assert_allclose(res.random_effects()["std dev"], sd, rtol=max(0.07 * error, 1e-3))
    assert res.random_effects()["rows"].equals(data.groupby("firm").size().rename("rows"))


@pytest.mark.parametrize("way", WAYS)
def test_an_autoregression_for_each_unit_matches_a_grid_filter(way):
    data = panel(units=14, periods=8, keep=0.7)
    effects = [RandomEffects("unit", dynamics="ar1")]
    model, offset = known_coefficients(data, components=effects, time=data["year"])
    with solved_by(way):
        llf = model.loglike({"sigma2.unit": 0.6, "ar.unit": 0.8})
    assert llf == pytest.approx(by_grid_filter(data, offset, 0.6, 0.8), abs=0.02)


@pytest.mark.parametrize("way", WAYS)
def test_a_continuous_panel_matches_dense_formulas(way):
    data, params = panel(3), [0.05, 0.7, 0.2, -0.4, 0.3, 0.1, 0.9]
    model = DynamicProbit.from_formula(
        "z ~ x + (1 + x | firm)",
        data,
        time="year",
        time_varying=["Intercept"],
        kinds="continuous",
        prior_cov=2.0,
        components=[RandomEffects("bank", dynamics="random_walk")],
    )
    assert model.param_names[1:] == [
        *("sigma2.firm", "sigma2.firm.x", "corr.firm.Intercept.x"),
        *("sigma2.entry.bank", "sigma2.bank", "sigma2.z"),
    ]
    year, firm, bank = (data[x].to_numpy()[:, None] for x in ("year", "firm", "bank"))
    age, X = year - data.groupby("bank")["year"].transform("min").to_numpy()[:, None], model.exog
    own = np.array([[0.7, -0.4 * 0.14**0.5], [-0.4 * 0.14**0.5, 0.2]])
    cov = 2 * X @ X.T + 0.05 * (np.minimum(year, year.T) - 1999) + 0.9 * np.eye(len(X))
    cov += (firm == firm.T) * (X @ own @ X.T) + (bank == bank.T) * (
        0.3 + 0.1 * np.minimum(age, age.T)
    )
    llf, slopes = gaussian(data["z"], cov, (np.unique(firm)[:, None] == firm.T) * (X @ own[1]))
    with solved_by(way):
        res = model.smooth(params)
        assert res.llf == pytest.approx(llf, abs=1e-7)
        assert_allclose(res.random_effects("firm")["x mean"], slopes, atol=1e-8)


@pytest.mark.parametrize("method", ["exact", "mcmc"])
def test_ep_by_unit_matches_draws(method):
    model = DynamicProbit.from_formula("y ~ x + (1 | firm)", panel(units=6), time="year")
    drawn = model.smooth([0.05, 0.02, 0.6], method, nsim=6000, rng=0)
    with solved_by("unit"):
        res = model.smooth([0.05, 0.02, 0.6])
        assert_within(res.smoothed_state, drawn.smoothed_state, drawn.smoother_results.mcse + 0.002)
        assert_allclose(res.random_effects(), drawn.random_effects(), atol=0.04)
        draws = res.sample_states(20_000, rng=0)
    assert_allclose(draws.std(axis=0).T, drawn.sample_states(6000, rng=1).std(axis=0).T, rtol=0.07)
    assert_within(draws.mean(axis=0).T, res.smoothed_state, draws.std(axis=0).T / 20_000**0.5)


def test_every_other_method_takes_a_few_effects():
    model = DynamicProbit.from_formula("y ~ x + (1 | firm)", panel(units=4), time="year")
    params = [0.05, 0.02, 0.6]
    res = model.smooth(params)
    for method in ("pfm", "mf"):
        assert_allclose(res.smooth(method).smoothed_state, res.smoothed_state, atol=0.2)
        assert model.loglike(params, method) < res.llf
    assert model.loglike(params, "simulated", rng=0) == pytest.approx(res.llf, abs=0.05)
    for method, size in (("rao_blackwell", "nparticles"), ("exact", "nsim")):
        other = res.filter(method, rng=0, **{size: 5000})
        assert_allclose(other.fittedvalues, res.fittedvalues, atol=0.03)
        assert other.sample_filtered_state(7, rng=0, t=2).shape == (7, 2)
    law = res.filtering_distribution(2)
    assert_allclose(law.rvs(4000, rng=0).mean(axis=0), res.filtered_state[:, 2], atol=0.06)
    path = res.smoothing_distribution().rvs(4000, rng=0).mean(axis=0)
    assert_allclose(path, res.smoothed_state.T.ravel(), atol=0.06)


def test_many_trials_and_rare_events_converge_by_unit():
    rng = np.random.default_rng(0)
    data = panel(units=60, periods=8).assign(n=lambda d: 10 ** rng.integers(0, 6, len(d)))
    data["events"] = rng.binomial(data["n"], 0.002 * np.exp(0.1 * data["z"]))
    model = DynamicProbit.from_formula(
        "events ~ size + (1 | firm)", data, time="year", trials="n", time_varying=["Intercept"]
    )
    for params in ([0.02, 0.05], [0.5, 0.0], [0.0, 4.0]):
        found = []
        for way in WAYS:
            with solved_by(way):
                found.append(model.loglike(params, correction=False))
        assert found[0] == pytest.approx(found[1], abs=1e-4)


def test_clock_times_as_a_regressor_keep_their_digits():
    data = panel(units=200).assign(clock=lambda d: 1.7e9 + 3000 * d["x"])
    raw, plain = (
        DynamicProbit.from_formula(f"y ~ {x} + (1 | firm)", data, time="year", time_varying=[0])
        for x in ("clock", "x")
    )
    assert raw.loglike([0.1, 0.6]) == pytest.approx(plain.loglike([0.1, 0.6]), abs=1e-4)


def test_coefficients_as_parameters_reach_the_maximum_of_quadrature():
    data = panel(units=300, sd=1.0)
    res = UnobservedComponentsProbit.from_formula("y ~ x + (1 | firm)", data).fit()

    def llf(sd, const, slope):
        return by_quadrature(data["y"], const + slope * data["x"], data["firm"], sd)[0]

    best = np.r_[res.params["sigma2.firm"] ** 0.5, res.coefficients.params]
    assert res.llf == pytest.approx(llf(*best), abs=0.15)
    assert all(llf(*best + move) < llf(*best) for move in 0.02 * np.r_[np.eye(3), -np.eye(3)])


@pytest.mark.parametrize(
    ("name", "formula", "sd", "sd_error", "coefficients"),
    [
        (
            "union",
            "married + educ + black + hisp",
            *(1.692, 0.097),
            {0: (-1.356, 0.613), 1: (0.118, 0.082), 3: (0.959, 0.259), 4: (0.462, 0.234)},
        ),
        (
            "toenail",
            "trt * time",
            *(2.118, 0.194),
            {0: (-0.910, 0.229), 1: (-0.107, 0.307), 2: (-0.191, 0.021), 3: (-0.063, 0.031)},
        ),
        (
            "psid",
            "kid1 + kid2 + kid3 + linc + age10 + I(age10**2)",
            *(1.902, 0.066),
            {0: (2.837, 0.189), 1: (-0.685, 0.049)},
        ),
    ],
)
def test_real_panels_match_quadrature(name, formula, sd, sd_error, coefficients):
    data = reference_file(f"{name}.csv")
    res = DynamicProbit.from_formula(f"y ~ {formula} + (1 | id)", data, time_varying=[]).fit()
    assert res.params.iloc[0] ** 0.5 == pytest.approx(sd, rel=0.02)
    assert res.bse.iloc[0] / (2 * res.params.iloc[0] ** 0.5) == pytest.approx(sd_error, rel=0.05)
    for j, (value, error) in coefficients.items():
        assert abs(res.coefficients.params.iloc[j] - value) < error / 4
        assert res.coefficients.bse.iloc[j] == pytest.approx(error, rel=0.05)


def autoregression(name, formula):
    """Return the standard deviation and the persistence of real units' effects."""
    options = {"time": "year", "components": [RandomEffects("id", dynamics="ar1")]}
    data = reference_file(f"{name}.csv")
    model = DynamicProbit.from_formula(f"y ~ {formula}", data, time_varying=[], **options)
    variance, persistence = model.fit().params
    return (variance / (1 - persistence**2)) ** 0.5, persistence


def test_a_real_autoregression_matches_quadrature():
    sd, persistence = autoregression("union", "married + educ + black + hisp")
    assert sd == pytest.approx(3.211, rel=0.035)
    assert persistence == pytest.approx(0.924, abs=0.003)


@pytest.mark.slow
def test_a_real_autoregression_that_ep_understates_warns():
    with pytest.warns(ApproximationWarning, match="too small by 5% or more"):
        sd, persistence = autoregression("psid", "kid1 + kid2 + kid3 + linc + age10 + I(age10**2)")
    assert 0.9 < sd / 5.415 < 0.95
    assert persistence == pytest.approx(0.925, abs=0.003)


def test_what_does_not_reach_a_size_is_refused_by_name():
    model = DynamicProbit.from_formula("y ~ x + (1 | firm)", panel(units=600), time="year")
    params = model.start_params
    for method in ("exact", "mcmc", "pfm"):
        with pytest.raises(BudgetError, match=f"'{method}' smoother"):
            model.smooth(params, method)
    with pytest.raises(BudgetError, match="'bootstrap' filter"):
        model.filter(params, "bootstrap")
    with pytest.raises(BudgetError, match="'simulated' likelihood"):
        model.fit(likelihood="simulated")
    rows = np.arange(60_000)
    with pytest.raises(BudgetError, match="too long and too wide"):
        DynamicProbit(
            rows % 2, time=rows // 3, unit=rows % 5000, components=[RandomEffects("unit")]
        )


def test_a_long_narrow_panel_goes_by_period():
    data = panel(units=3, periods=4000)
    res = DynamicProbit.from_formula("y ~ x + (1 | firm)", data, time="year").smooth(
        [1e-3, 1e-4, 1]
    )
    assert res.smoothed_state[1].mean() == pytest.approx(0.6, abs=0.08)


def test_sweeps_keep_their_pace_while_coefficients_follow_a_large_variance():
    """In single spells the coefficients grow with the frailty, so they have a long way to go."""
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"id": np.arange(400).repeat(10), "t": np.tile(np.arange(1, 11), 400)})
    data["y"] = 1 * (rng.normal(size=4000) > 1.8)
    data = data[data.groupby("id")["y"].cumsum() == data["y"]]
    model = DynamicProbit.from_formula("y ~ np.log(t) + (1 | id)", data, time_varying=[])
    sweeps, converge = [], unit_ep.fixed_point

    def counted(*args, **kwargs):
        sweeps.append((point := converge(*args, **kwargs)).iterations)
        return point

    with mock.patch.object(unit_ep, "fixed_point", counted):
        model.loglike([600.0], correction=False)
    assert 0 < max(sweeps) < 60
