"""Skewed marginals against quadrature and exact draws."""

import pickle

import numpy as np
import pandas as pd
import pytest
from honesty import Problem
from numpy.testing import assert_allclose
from scipy import special, stats

from cases import allowing
from ssprobit import (
    Censored,
    DynamicProbit,
    OrderedDynamicProbit,
    PairedComparisonProbit,
    SpecificationWarning,
    UnobservedComponentsProbit,
)
from ssprobit.results.uncertainty import bands

T = np.arange(40)
X = pd.DataFrame({"const": 1.0, "x": np.sin(T * 2.1)})
RUN = np.r_[np.sin(T[:12] ** 2), np.full(28, -1.0)]


def band(res, stage="smoothed"):
    return bands.of_states(res._inference, stage, 0.05, np.eye(res.model.k_states))


@pytest.mark.parametrize(("prior", "weight"), [(3, 1), (3000, 1), (30, 0.4), (30, 7)])
def test_one_static_state_is_exact(prior, weight):
    options = {"prior_cov": prior, "weights": weight, "weight_type": "frequency"}
    res = DynamicProbit(np.zeros(19), time_varying=[], **options).smooth()
    grid = np.linspace(-7 * prior**0.5, 5, 40_001)
    mass = special.softmax(19 * weight * special.log_ndtr(-grid) - grid**2 / prior / 2)
    sd = (mass @ (grid - mass @ grid) ** 2) ** 0.5
    assert_allclose(res.smoothed_state_cov**0.5, sd, rtol=0.02)
    ends = grid[mass.cumsum().searchsorted([0.025, 0.975])]
    assert_allclose(band(res)[2:, 0, 0], ends, atol=0.2 * sd)


def test_plain_ep_is_there_on_request():
    problem = Problem(np.r_[np.ones(5), np.zeros(60)], 1, 0.3)
    sd = problem.truth["smooth"][1]
    plain, corrected = (
        problem.model().smooth([0.3], correction=x).smoothed_state_cov[0, 0] ** 0.5 / sd
        for x in (False, True)
    )
    assert plain.min() < 0.85 < 0.96 < corrected.min() < corrected.max() < 1.04


@pytest.mark.parametrize(
    ("model", "params"),
    [
        (DynamicProbit(RUN > 0, X), [0.2, 0.02]),
        (DynamicProbit(5 * (RUN > 0.5), X, trials=8, time_varying=["const"]), [0.3]),
        (DynamicProbit(RUN > 0, X.assign(late=T > 25), time_varying=[]), []),
        (OrderedDynamicProbit(np.digitize(RUN, [-0.5, 0.5]), X), [0.2, 0.02, 1.0]),
        (DynamicProbit(RUN.clip(-0.8), kinds=Censored(lower=-0.8)), [0.1, 0.2]),
        (UnobservedComponentsProbit(RUN > 0, "lltrend"), [0.05, 1e-3]),
    ],
    ids=["two states", "trials", "a separated dummy", "ordered", "censored", "a trend"],
)
def test_several_states_and_kinds_match_exact_draws(model, params):
    res = model.smooth(params)
    found, exact = band(res), band(res.smooth("exact", nsim=20_000, rng=0))
    assert_allclose(found[1] / exact[1], 1, atol=0.06)
    assert_allclose((found[2:] - exact[2:]) / exact[1], 0, atol=0.2)
    with allowing(SpecificationWarning, match="probabilities are poor"):
        filtered = band(res, "filtered")
    assert_allclose((filtered - exact)[1:, -1] / exact[1, -1], 0, atol=0.2)


def test_a_units_interval_is_skewed_like_its_posterior():
    rng, firm = np.random.default_rng(0), np.arange(900) // 15
    y = 1.5 * rng.normal(size=60)[firm] + rng.normal(size=900) > 1.5
    data = pd.DataFrame({"firm": firm, "y": y}).sample(frac=1, random_state=0)
    known = {"prior_mean": -1.5, "prior_cov": 0.0, "time_varying": []}
    res = DynamicProbit.from_formula("y ~ 1 + (1 | firm)", data, **known).smooth([2.25])
    grid = np.linspace(-12, 6, 20_001)
    mass = special.softmax(15 * special.log_ndtr(1.5 - grid) - grid**2 / 4.5)
    lowest = res.plot_random_effects().axes[0].collections[0].get_segments()[0][:, 0]
    assert_allclose(lowest, grid[mass.cumsum().searchsorted([0.025, 0.975])], atol=0.1)


@pytest.mark.parametrize(
    ("variance", "prior"), [(0, 3000), (1e-3, 30), (0.02, 3), (0.3, 3), (2, 3)]
)
def test_the_filter_keeps_the_tail_of_a_long_run(variance, prior):
    problem = Problem(np.r_[np.zeros(100), 1, np.zeros(20)], 1, variance, prior)
    res, truth = problem.model().filter([variance]), problem.truth
    assert_allclose(res.predict(), truth["probability"], rtol=0.1)
    assert_allclose(res.filtered_state_cov[0, 0] ** 0.5, truth["filter"][1], rtol=0.05)
    chances = np.where(problem.events, res.predict(), 1 - res.predict())
    assert_allclose(res.llf_obs, np.log(chances), atol=1e-6)


def test_every_forecast_after_a_run_follows_the_skewed_law():
    grid = np.linspace(-40, 5, 45_001)
    mass = special.softmax(60 * special.log_ndtr(-grid) - grid**2 / 60)
    chance = special.ndtr(grid)
    res = DynamicProbit(np.zeros(3), trials=20, time_varying=[], prior_cov=30).fit()
    one, many = (res.get_forecast(2, trials=[x, x]) for x in (1, 200))
    assert_allclose(one.predicted_mean, mass @ chance, rtol=0.03)
    assert_allclose(one.se_mean, (mass @ chance**2 - (mass @ chance) ** 2) ** 0.5, rtol=0.05)
    assert_allclose(one.conf_int().iloc[:, 1], chance[mass.cumsum().searchsorted(0.975)], rtol=0.1)
    assert one.prob_any_event().iloc[1] == pytest.approx(1 - mass @ (1 - chance) ** 2, rel=0.03)
    above = mass @ stats.binom.sf(10, 200, chance)
    assert many.count_pmf().iloc[0, 11:].sum() == pytest.approx(above, rel=0.1)
    assert_allclose(many.total().mean(), 200 * mass @ chance, rtol=0.05)
    assert_allclose(res.predict(information_set="smoothed"), mass @ chance, rtol=0.03)


@pytest.mark.parametrize("cut", [30, 150, 399])
def test_skews_survive_extending_and_saving(cut):
    y, x = np.isin(np.arange(400), [40, 41, 300]), np.c_[np.ones(400), np.sin(np.arange(400))]
    options = {"time_varying": [0], "prior_cov": 3.0}
    whole = DynamicProbit(y, x, **options).filter([0.01])
    later = DynamicProbit(y[:cut], x[:cut], **options).filter([0.01]).extend(y[cut:], x[cut:])
    for res in (later, pickle.loads(pickle.dumps(later))):
        assert_allclose(res.get_prediction().conf_int(), whole.get_prediction(cut).conf_int(), 1e-6)
        assert_allclose(res.filtered_state_cov, whole.filtered_state_cov[..., cut:], 0.02)
    plain = whole.filter(correction=False)
    assert np.abs(whole.predict() / plain.predict() - 1).max() > 0.05


@pytest.mark.parametrize("units", [8, 200])
def test_a_unit_without_events_has_its_exact_probability(units):
    rng, firm = np.random.default_rng(0), np.arange(8 * units) // 8
    y = (1.7 * rng.normal(size=units)[firm] + rng.normal(size=len(firm)) > 1.2) & (firm > 0)
    data = pd.DataFrame({"firm": firm, "y": y, "year": np.arange(len(firm)) % 8})
    known = {"prior_mean": -1.2, "prior_cov": 0.0, "time_varying": [], "time": "year"}
    res = DynamicProbit.from_formula("y ~ 1 + (1 | firm)", data, **known).smooth([2.89])
    grid = np.linspace(-14, 10, 20_001)
    logs = np.arange(9)[:, None] * special.log_ndtr(1.2 - grid) - grid**2 / 5.78
    truth = special.softmax(logs, axis=1) @ special.ndtr(grid - 1.2)
    assert_allclose(res.predict()[:8], truth[:8], rtol=0.02)
    assert_allclose(res.predict(information_set="smoothed")[:8], truth[8], rtol=0.02)
    ahead = res.get_forecast(exog=pd.DataFrame({"firm": [0], "year": 8}))
    assert_allclose(np.r_[ahead.predicted_mean, ahead.total().mean()], truth[8], rtol=0.06)
    assert (
        res.model.smooth([2.89], correction=False).forecast(exog=data[:1].assign(year=8)).iloc[0]
        > 1.05 * truth[8]
    )


def test_an_unbeaten_sides_rating_matches_exact_draws():
    first, second = np.arange(60) % 4, (np.arange(60) + 1 + np.arange(60) // 4 % 3) % 4
    won = np.where(second == 0, 0, np.where(first == 0, 1, np.arange(60) // 5 % 2))
    model = PairedComparisonProbit(won, first, second, time=np.arange(60) // 6)
    params = [4.0 if "entry" in name or "skill" not in name else 0.01 for name in model.param_names]
    exact = model.smooth(params, "exact", nsim=20_000, rng=0).ratings()["std dev"].iloc[0]
    plain, found = (
        model.smooth(params, correction=x).ratings()["std dev"].iloc[0] for x in (False, True)
    )
    assert plain / exact < 0.95 and found == pytest.approx(exact, rel=0.03)
