"""Lags of the outcome, and forecasts that integrate over them."""

import pickle
from itertools import product

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special

from cases import assert_within, monthly, reference_file
from oracles import orthant
from ssprobit import (
    DataError,
    DynamicProbit,
    MultivariateDynamicProbit,
    OrderedDynamicProbit,
    ProbitMLEModel,
    UnobservedComponentsProbit,
    backtest,
)

DATA = monthly(44).assign(const=1.0)
PAST, FUTURE = DATA[:40], DATA[40:].drop(columns="y")


def path_probabilities(res, design, steps=4):
    """Enumerate the outcome paths of a random-walk regression, from its predicted state."""
    mean, cov = res.predicted_state[:, -1], res.predicted_state_cov[..., -1]
    found = {}
    for path in product((0, 1), repeat=steps):
        y = [*PAST["y"], *path]
        rows = np.array([design(y, DATA["x"].iloc[t], t) for t in range(40, 40 + steps)])
        rows = rows * (2 * np.array(path)[:, None] - 1)
        drift = (
            (rows * np.asarray(res.params)) @ rows.T * np.minimum.outer(range(steps), range(steps))
        )
        found[path] = orthant(rows @ mean, rows @ cov @ rows.T + drift + np.eye(steps))
    return np.array(list(found)), np.array(list(found.values()))


CASES = {
    "count": (
        lambda: DynamicProbit(PAST["y"], PAST[["const", "x"]], lags=2),
        lambda y, x, t: [1, x, y[t - 1], y[t - 2]],
    ),
    "list": (
        lambda: DynamicProbit(PAST["y"], PAST[["const", "x"]], lags=[3, 1]),
        lambda y, x, t: [1, x, y[t - 1], y[t - 3]],
    ),
    "interaction": (
        lambda: DynamicProbit.from_formula("y ~ y.shift(1) * x", PAST),
        lambda y, x, t: [1, y[t - 1], x, x * y[t - 1]],
    ),
    "product": (
        lambda: DynamicProbit.from_formula("y ~ x + y.shift(1):y.shift(2)", PAST),
        lambda y, x, t: [1, x, y[t - 1] * y[t - 2]],
    ),
    "filled": (
        lambda: DynamicProbit.from_formula("y ~ x + y.shift(1).fillna(0)", PAST),
        lambda y, x, t: [1, x, y[t - 1]],
    ),
    "rolling": (
        lambda: DynamicProbit.from_formula("y ~ x + y.shift().rolling(3).max()", PAST),
        lambda y, x, t: [1, x, max(y[t - 3 : t])],
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_forecasts_match_enumeration_with_drifting_states(name):
    model = CASES[name][0]()
    res = model.smooth(np.full(model.k_states, 0.15), correction=False)
    paths, chances = path_probabilities(res, CASES[name][1])
    forecast = res.get_forecast(4, FUTURE)
    assert_within(forecast.predicted_mean, chances @ paths, forecast.mcse + 2e-5)
    assert forecast.mcse.iloc[0] == 0 < forecast.mcse.iloc[-1] <= forecast.mcse.max() < 0.003
    assert_allclose(
        forecast.prob_any_event(), chances @ np.maximum.accumulate(paths, 1), atol=0.005
    )
    assert_allclose(forecast.count_pmf()[1], forecast.predicted_mean)
    assert_array_equal(
        res.forecast(4, exog=FUTURE), pickle.loads(pickle.dumps(forecast)).predicted_mean
    )
    draws = res.simulate(4, anchor="end", exog=FUTURE, repetitions=40_000, rng=0).to_numpy()
    shares = np.bincount((draws.T @ [8, 4, 2, 1]).astype(int), minlength=16) / 40_000
    assert_within(shares, chances, (chances / 40_000) ** 0.5)
    assert_allclose(
        res.append(DATA[40:]).predict(40, dynamic=True)
        if name not in ("count", "list")
        else res.append(DATA["y"][40:], FUTURE).predict(40, dynamic=True),
        forecast.predicted_mean,
        atol=1e-6,
    )


def test_leading_rows_are_conditioned_on_and_lost_rows_counted():
    data = monthly(400).assign(const=1.0)
    data.iloc[[50, 90], 2] = np.nan
    by_name = DynamicProbit(data["y"], data[["const", "x"]], lags=2, time_varying=[]).fit()
    text = "y ~ x + y.shift(1) + y.shift(2)"
    theirs = sm.Probit.from_formula(text, data).fit(disp=False)
    assert_within(by_name.smoothed_state[:, -1], theirs.params, theirs.bse, 0.2)
    assert DynamicProbit.from_formula(text, data, time_varying=[]).fit().llf == pytest.approx(
        by_name.llf
    )
    assert list(by_name.states.smoothed) == ["const", "x", "y.L1", "y.L2"]
    words = " ".join(str(by_name.summary()).split())
    assert "Conditioned On: 2 Lost to Missing Lags: 4" in words
    assert_allclose(
        by_name.get_margeff().margeff, theirs.get_margeff(dummy=True).margeff, atol=0.01
    )
    assert DynamicProbit.from_formula(text, data, time_varying=[]).fit().get_margeff().margeff[
        1
    ] == pytest.approx(by_name.get_margeff().margeff[1])
    assert by_name.simulate(rng=0)[:2].tolist() == data["y"][:2].tolist()


def test_effects_by_variable_include_the_lags():
    res = DynamicProbit.from_formula("y ~ x", DATA, lags=1).smooth([0.01] * 3)
    by_variable, by_column = (res.get_margeff(by=x, nsim=50) for x in ("variable", "column"))
    assert by_variable.names == ["x", "y.L1"]
    assert_allclose(by_variable.margeff, by_column.margeff)


def test_updates_carry_lags_and_missing_last_outcomes_are_integrated_over():
    y = monthly(200)["y"].astype(float)
    y.iloc[[185, 198, 199]] = np.nan
    whole, head = (DynamicProbit(x, lags=1, prior_cov=2).smooth([0.05, 0.01]) for x in (y, y[:180]))
    later = pickle.loads(pickle.dumps(head)).extend(y[180:])
    assert_allclose(later.fittedvalues, whole.fittedvalues[180:], atol=1e-6)
    expected = head.append(y[180:198]).forecast(4)[2:]
    for res in (whole, later):
        assert_allclose(res.forecast(2), expected, atol=1e-6)


def test_each_series_lags_enter_each_equation():
    pair = PAST.assign(b=1 * (PAST["w"] > 0))[["y", "b"]]
    model = MultivariateDynamicProbit(
        pair, lags=1, time_varying=[], prior_mean=[0, 1, -1, 0, 1, 1], prior_cov=0
    )
    assert model.state_names[:3] == ["y.level", "y.y.L1", "y.b.L1"]
    states = list(product((0, 1), repeat=2))

    def move(a, b):
        sides = (2 * np.array(each) - 1 for each in states)
        return [orthant(s * [a - b, a + b], np.outer(s, s) * [[1, 0.6], [0.6, 1]]) for s in sides]

    moves = np.array([move(*each) for each in states])
    joint = np.array(
        [np.linalg.matrix_power(moves, h)[states.index(tuple(pair.iloc[-1]))] for h in (1, 2, 3)]
    )
    forecast = model.smooth([0.6]).get_forecast(3)
    assert_allclose(forecast.predicted_mean, joint @ states, atol=0.002)
    assert_allclose(forecast.prob_joint([1, 0]), joint[:, 2], atol=0.002)


def test_an_ordered_outcome_is_a_markov_chain_on_its_lags():
    y = pd.Series(pd.Categorical.from_codes([0, 1, 2, 2, 0, 1], ["a", "b", "c"], True), name="y")
    options = {"time_varying": [], "prior_mean": [-0.5, 0.8, 2.0], "prior_cov": 0}
    moves = np.diff(special.ndtr(np.array([-np.inf, 0, 1, np.inf]) - [[-0.5], [0.3], [1.5]]))
    for model in (
        OrderedDynamicProbit(y, lags=1, **options),
        OrderedDynamicProbit.from_formula("y ~ y.shift(1)", y.to_frame(), **options),
    ):
        expected = [np.linalg.matrix_power(moves, h)[1] for h in (1, 2, 3)]
        assert_allclose(model.smooth([1.0]).forecast(3), expected, atol=0.002)


class OwnLag(ProbitMLEModel):
    def __init__(self, endog, matrix="obs_intercept"):
        super().__init__(endog, k_states=1)
        self["design"] = self["transition"] = self["selection"] = [[1.0]]
        self[matrix] = np.nan_to_num(np.r_[0, self.endog[:-1, 0]])[None]
        self.initialize_known([0.0], [[0.0]])


def test_any_way_of_reading_outcomes_is_iterated_or_refused():
    y, moves = [0, 1, 1, 0, 1, 0, 1, 1], np.array([[0.5, 0.5], special.ndtr([-1, 1])])
    expected = [np.linalg.matrix_power(moves, h)[1, 1] for h in (1, 2, 3)]
    assert_allclose(OwnLag(y).smooth().forecast(3), expected, atol=0.002)
    words = pd.DataFrame({"y": np.array(["down", "up"])[y]})
    model = UnobservedComponentsProbit.from_formula(
        "y ~ 0 + I(1 * (y.shift() == 'up'))", words, event="up", level="dconstant", prior_cov=0
    )
    assert_allclose(model.smooth([1.0]).forecast(3), expected, atol=0.002)
    with pytest.raises(DataError, match="cannot be iterated"):
        OwnLag(y, "state_intercept").smooth().forecast(3)
    with pytest.raises(DataError, match="cannot be iterated"):
        DynamicProbit.from_formula("I(x > 0) ~ x.shift()", PAST).smooth([0.1, 0.1]).predict(
            30, dynamic=True
        )
    with pytest.raises(DataError, match="one outcome in each period"):
        DynamicProbit(y, lags=1, time=np.arange(8) // 2)


@pytest.mark.slow
def test_a_posterior_iterates_at_each_of_its_draws():
    model = DynamicProbit(PAST["y"], lags=1, time_varying=["level"])
    post = model.fit_bayes(nsim=200, rng=0)
    each = [
        model.smooth(x).forecast(3, nsim=2048, rng=k)
        for k, x in enumerate(post.param_draws.to_numpy()[:100])
    ]
    forecast = post.get_forecast(3)
    assert_within(
        forecast.predicted_mean,
        np.mean(each, axis=0),
        np.hypot(np.std(each, axis=0) / 10, forecast.mcse),
    )
    assert (forecast.conf_int().iloc[:, 0] < forecast.predicted_mean).all()


def test_a_backtest_iterates_and_never_sees_a_later_outcome():
    data = monthly(120)
    other = data.assign(y=np.where(np.arange(120) < 110, data["y"], 1 - data["y"]))
    first, second = (
        backtest(
            DynamicProbit.from_formula("y ~ x + y.shift(1)", x), 100, 3, params=[0.02] * 3
        ).forecasts
        for x in (data, other)
    )
    early, columns = first["origin"] < data.index[110], ["probability", "static", "frequency"]
    assert_array_equal(first[columns][early], second[columns][early])
    assert (first["probability"] != second["probability"])[~early].all()


def test_a_lag_that_cannot_be_probed_does_not_leak_into_a_backtest():
    class Fussy(OwnLag):
        def __init__(self, endog):
            super().__init__(endog)
            if np.nanstd(self.endog[self.nobs // 2 :]) == 0:
                raise ValueError("The outcomes must vary.")

    y = monthly(60)["y"].to_numpy()
    first, second = (
        backtest(Fussy(x), 50, 3, params=[]).forecasts for x in (y, np.r_[y[:50], 1 - y[50:]])
    )
    assert_array_equal(first["probability"][:3], second["probability"][:3])


@pytest.mark.slow
def test_recessions_match_the_check_figures():
    data = reference_file("us_recession_spread.csv").set_index("month")
    data = data.assign(spread=(data["GS10"] - data["TB3MS"]).shift(12))[12:]
    model = DynamicProbit.from_formula("recession ~ spread", data, lags=1, time_varying=[])
    losses = -backtest(model, "1985-01", [1, 3, 12], 12).scores()["log_score"]
    assert_allclose(losses.xs("model", level=1), [0.0695, 0.139, 0.213], atol=0.006)
    assert_allclose(losses.xs("static", level=1), [0.210, 0.214, 0.222], atol=0.006)
