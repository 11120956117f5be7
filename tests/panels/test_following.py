"""A long panel's filter, backtest and robust errors fold its older rows, and keep their answers."""

from unittest import mock

import numpy as np
import pytest
from numpy.testing import assert_allclose
from panel_cases import panel, solved_by

from ssprobit import DynamicProbit, RandomEffects, backtest
from ssprobit.inference import filters
from ssprobit.inference.panel.digest import Digest
from ssprobit.inference.panel.following import Follower

MODELS = {
    "intercepts": {},
    "a drift": {"time_varying": ["Intercept"]},
    "moving effects": {"components": [RandomEffects("firm", dynamics="ar1")]},
}


@pytest.fixture(autouse=True)
def by_unit():
    with solved_by("unit"):
        yield


def model_of(periods, units=32, **options):
    """One firm's outcomes turn round near the end, which outdates its folded rows."""
    data = panel(units=units, periods=periods, keep=0.95)
    is_turned = (data["firm"] == "f00") & (data["year"] >= 1992 + periods)
    data["y"] = data["y"].where(~is_turned, 1 - data["y"][data["firm"] == "f00"].mean().round())
    settings = {"time": "year", "unit": "firm", "time_varying": [], **options}
    return DynamicProbit.from_formula("y ~ size + (1 | firm)", data, **settings)


def without_folds():
    return mock.patch.object(Digest, "periods_to_fold", lambda self: 0)


@pytest.mark.parametrize("name", MODELS)
def test_the_filter_agrees_with_ep_on_all_the_rows(name):
    model = model_of(44, **MODELS[name])
    found = model.filter(model.start_params)
    with without_folds():
        whole = model.filter(model.start_params)
    assert 0 < np.abs(found.fittedvalues - whole.fittedvalues).max() < 3e-3
    assert_allclose(found.filtered_state, whole.filtered_state, atol=2e-3)
    assert_allclose(found.llf_obs, whole.llf_obs, atol=0.02)


def test_a_backtest_agrees_too():
    model = model_of(44)
    found = backtest(model, 2036, 2, params=[0.6]).forecasts["probability"]
    with without_folds():
        whole = backtest(model, 2036, 2, params=[0.6]).forecasts["probability"]
    assert 0 < np.abs(found - whole).max() < 3e-3


@pytest.mark.slow
def test_a_long_panel_s_filter_solves_few_of_its_rows_in_each_period():
    system = model_of(600).smooth([0.6])._inference.system
    solved = [step.point.system.nobs for step in Follower([system], 1e-3).steps(range(600))]
    assert sum(solved) < 600 * system.nobs / 8  # without folds it would be a half


def test_each_period_s_score_is_the_difference_of_two_filters():
    model = model_of(38, time_varying=["Intercept"])
    params, step = np.array([0.05, 0.6]), 1e-4
    system, *others = (
        model.smooth(params + step * np.array(move))._inference.system
        for move in ([0, 0], [1, 0], [0, 1])
    )
    found = filters.changes_of_panel(system, others) / step
    with without_folds(), solved_by("plain unit"):
        method = filters.configure("ep", {"tol": 1e-8, "correction": False})
        here, *moved = (filters.run(method, each).llf_obs for each in (system, *others))
    for ours, theirs in zip(found, (moved - here) / step, strict=True):
        assert_allclose(ours, theirs, atol=0.02 * theirs.std())
