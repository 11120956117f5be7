"""Skewed marginals against quadrature and exact draws."""

import numpy as np
import pandas as pd
import pytest
from honesty import Problem
from numpy.testing import assert_allclose
from scipy import special

from cases import allowing
from ssprobit import (
    ApproximationWarning,
    Censored,
    DynamicProbit,
    OrderedDynamicProbit,
    UnobservedComponentsProbit,
)
from ssprobit.results.uncertainty import bands

pytestmark = pytest.mark.filterwarnings("ignore:.*too sure")
T = np.arange(40)
X = pd.DataFrame({"const": 1.0, "x": np.sin(T * 2.1)})
RUN = np.r_[np.sin(T[:12] ** 2), np.full(28, -1.0)]


def band(res):
    return bands.of_states(res._inference, "smoothed", 0.05, np.eye(res.model.k_states))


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
    assert plain.min() < 0.85 < 0.9 < corrected.min() < corrected.max() < 1.05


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
    assert_allclose(found[1] / exact[1], 1, atol=0.1)
    assert_allclose((found[2:] - exact[2:]) / exact[1], 0, atol=0.3)


def test_a_units_interval_is_skewed_like_its_posterior():
    rng, firm = np.random.default_rng(0), np.arange(900) // 15
    y = 1.5 * rng.normal(size=60)[firm] + rng.normal(size=900) > 1.5
    data = pd.DataFrame({"firm": firm, "y": y}).sample(frac=1, random_state=0)
    known = {"prior_mean": -1.5, "prior_cov": 0.0, "time_varying": []}
    with allowing(ApproximationWarning):
        res = DynamicProbit.from_formula("y ~ 1 + (1 | firm)", data, **known).smooth([2.25])
    grid = np.linspace(-12, 6, 20_001)
    mass = special.softmax(15 * special.log_ndtr(1.5 - grid) - grid**2 / 4.5)
    lowest = res.plot_random_effects().axes[0].collections[0].get_segments()[0][:, 0]
    assert_allclose(lowest, grid[mass.cumsum().searchsorted([0.025, 0.975])], atol=0.1)
