"""Many rows a period, uneven times, and events out of trials."""

import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import special, stats

from cases import (
    FILTERS,
    SMOOTHERS,
    assert_within,
    caught,
    reference_file,
    regression,
    reverting,
    seeded,
)
from oracles import grid_moments, on_grid
from ssprobit import (
    DataError,
    DynamicFactorProbit,
    DynamicProbit,
    MultivariateDynamicProbit,
    ProbitMLEModel,
    SpecificationError,
    SpecificationWarning,
    UnobservedComponentsProbit,
    backtest,
    diebold_mariano,
)

PRIOR = {"prior_cov": 2.0}


def cells(periods=12, trials=6, seed=0):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(
        {"year": 2000 + np.arange(periods).repeat(3), "x": rng.gamma(2, size=3 * periods)}
    )
    data["n"] = rng.integers(1, trials + 1, len(data))
    data["k"] = rng.binomial(
        data["n"], special.ndtr(np.sin(data["year"] / 2) + 0.4 * data["x"] - 1)
    )
    return data


def counted(data, **options):
    return DynamicProbit.from_formula(
        "k ~ x", data, time="year", trials="n", **{**PRIOR, **options}
    )


def expanded(data):
    rows = data.loc[data.index.repeat(data["n"])]
    return rows.assign(y=1 * (rows.groupby(level=0).cumcount() < rows["k"]))


def test_counts_equal_their_expansion_into_rows():
    data = cells()
    short = counted(data).smooth([0.1, 0.02], tol=1e-9)
    long = DynamicProbit.from_formula("y ~ x", expanded(data), time="year", **PRIOR).smooth(
        [0.1, 0.02], tol=1e-9
    )
    assert short.llf - np.log(special.comb(data["n"], data["k"])).sum() == pytest.approx(long.llf)
    assert_allclose(short.smoothed_state, long.smoothed_state, atol=1e-7)
    assert_allclose(short.smoothed_state_cov, long.smoothed_state_cov, atol=1e-7)
    assert_allclose(short.fittedvalues, long.fittedvalues.groupby(level=0).mean(), atol=2e-3)


@given(st.integers(0, 1000))
def test_any_row_order_gives_the_same_answer(seed):
    data = cells(seed=seed)
    first, second = (
        counted(x).smooth([0.1, 0.02], tol=1e-9)
        for x in (data, data.sample(frac=1, random_state=seed))
    )
    pd.testing.assert_frame_equal(first.states.smoothed, second.states.smoothed, atol=1e-7)
    assert_allclose(first.fittedvalues, second.fittedvalues.sort_index(), atol=1e-4)
    assert list(first.states.smoothed.index) == list(range(2000, 2012))


@pytest.mark.parametrize(
    ("build", "params"),
    [
        (DynamicProbit, [0.2]),
        (lambda y, **x: DynamicProbit(y, dynamics="ar1", **x), [0.2, -0.6, 0.5]),
        (
            lambda y, **x: UnobservedComponentsProbit(y, "lltrend", seasonal=4, **x),
            [0.1, 0.01, 0.02],
        ),
        (lambda y, **x: MultivariateDynamicProbit(np.c_[y, 1 - y], **x), [0.1, 0.2, -0.4]),
    ],
)
def test_a_gap_of_three_steps_equals_two_missing_periods(build, params):
    y = regression(30)[0].to_numpy(float)
    y[[7, 8, 20]] = np.nan
    seen = np.flatnonzero(~np.isnan(y))
    plain, timed = build(y).smooth(params), build(y[seen], time=seen).smooth(params)
    assert timed.llf == pytest.approx(plain.llf)
    assert_allclose(timed.smoothed_state, plain.smoothed_state[:, seen], atol=1e-4)
    assert_allclose(timed.forecast(time=[32])[0], plain.forecast(3)[2], atol=2e-3)


@pytest.mark.parametrize("size", [3, 1000, 10**6])
def test_one_state_matches_quadrature_at_any_number_of_trials(size):
    rng, grid = np.random.default_rng(1), np.linspace(-7, 2, 1501)
    trials = np.array([size, size, 50, size, 0, size, 200, size])
    events = rng.binomial(trials, special.ndtr(rng.normal(-2, 0.2, 8))) * [1, 1, 0, 1, 1, 1, 0, 1]
    if size == 10**6:  # the grid must resolve the likelihood
        grid = np.linspace(-3.6, -0.6, 1501)
    log_likelihood = stats.binom.logpmf(events[:, None], trials[:, None], special.ndtr(grid))
    llf, _, _, smoothed = on_grid(log_likelihood, grid + 2, 0.05, 0.1)
    res = DynamicProbit(events, trials=trials, prior_mean=-2, prior_cov=0.05).smooth([0.05])
    mean, variance = grid_moments(smoothed, grid)
    assert res.llf == pytest.approx(llf, abs=0.04)
    assert_within(res.smoothed_state[0], mean, variance**0.5, 0.02)
    # EP is too sure of a period without events, whose likelihood is one-sided.
    assert_allclose(
        res.smoothed_state_cov[0, 0] ** 0.5, variance**0.5, rtol=0.07 if size == 3 else 0.02
    )


def test_no_events_in_a_million_trials():
    grid, events = np.linspace(-9, 0, 901), np.array([30, 0, 0, 12, 0])
    log_likelihood = stats.binom.logpmf(events[:, None], 10**6, special.ndtr(grid))
    llf, _, _, smoothed = on_grid(log_likelihood, grid + 4, 0.1, 0.5)
    res = DynamicProbit(events, trials=10**6, prior_mean=-4, prior_cov=0.4).smooth([0.1])
    mean, variance = grid_moments(smoothed, grid)
    assert res.llf == pytest.approx(llf, abs=0.1)
    assert_within(res.smoothed_state[0], mean, variance**0.5, 0.05)
    assert_allclose(res.smoothed_state_cov[0, 0] ** 0.5, variance**0.5, rtol=0.07)


@pytest.fixture(scope="module")
def small():
    data, grid = cells(8, 3).sample(frac=1, random_state=0), np.linspace(-7, 7, 701)
    by_row = stats.binom.logpmf(
        data[["k"]], data[["n"]], special.ndtr(grid + data[["x"]].to_numpy() / 4)
    )
    answers = on_grid(
        pd.DataFrame(by_row).groupby(data["year"].to_numpy()).sum().to_numpy(), grid, 0.1, 1.1
    )
    model = DynamicProbit(
        data["k"], time=data["year"], trials=data["n"], offset=data["x"] / 4, prior_cov=1
    )
    return model, data, grid, answers


@pytest.mark.parametrize("method", SMOOTHERS)
def test_every_smoother_works_by_period(small, method):
    model, _, grid, answers = small
    res = model.smooth([0.1], method, **seeded(method))
    mean, variance = grid_moments(answers[3], grid)
    assert_within(res.smoothed_state[0], mean, variance**0.5, 0.1)
    draws = res.sample_states(2000, 0)[..., 0]
    assert_within(draws.mean(axis=0), res.smoothed_state[0], (variance / 1000) ** 0.5)
    assert_allclose(draws.var(axis=0), res.smoothed_state_cov[0, 0], rtol=0.2)
    assert res.predict(information_set="smoothed").index.equals(small[1].index)


@pytest.mark.parametrize("method", FILTERS)
def test_every_filter_works_by_period(small, method):
    slack = 0.2 if method == "ep" else 1.0  # the others have Monte Carlo error
    model, data, grid, (llf, predicted, filtered, _) = small
    res = model.filter([0.1], method, **seeded(method))
    chance = special.ndtr(grid + data[["x"]].to_numpy() / 4)
    assert_allclose(
        res.fittedvalues, (predicted[data["year"] - 2000] * chance).sum(axis=1), atol=0.025 * slack
    )
    assert_allclose(res.filtered_state[0], filtered @ grid, atol=0.06 * slack)
    assert res.llf_obs.sum() == pytest.approx(llf, abs=0.25 * slack)
    assert res.forecast(time=[2008], offset=0).item() == pytest.approx(
        predicted[-1] @ special.ndtr(grid), abs=0.02
    )


def test_every_likelihood_and_its_gradient(small):
    model, llf = small[0], small[3][0]
    assert model.loglike([0.1], "mf") < model.loglike([0.1], "pfm") < llf
    estimate = model.loglike([0.1], "simulated", rng=0, return_error=True)
    assert_within(estimate.value, llf, estimate.error)
    for name in ("ep", "pfm"):
        slope = (model.loglike([0.1001], name) - model.loglike([0.0999], name)) / 0.0002
        assert model.score([0.1], name)[0] == pytest.approx(slope, rel=1e-3)


def test_counts_are_forecast_with_their_shared_state_integrated_out():
    res = counted(cells(trials=300)).smooth([0.1, 0.002])
    future = pd.DataFrame({"year": [2012, 2012, 2014], "x": [0.5, 3.0, 1.0], "n": [400, 90, 7]})
    forecast = res.get_forecast(exog=future)
    paths = np.asarray(res.simulate(3, anchor="end", repetitions=100_000, exog=future, rng=0))
    for pmf, draws in (
        (forecast.count_pmf(), paths),
        (forecast.count_pmf(total=True), [paths[:2].sum(0), paths[2]]),
    ):
        for row, each in zip(pmf.to_numpy(), draws, strict=True):
            below = np.bincount(each.astype(int), minlength=len(row)).cumsum() / len(each)
            assert_allclose(row.cumsum(), below, atol=1.95 / len(each) ** 0.5)
    top = forecast.count_quantiles(0.999, total=True)
    assert list(top.index) == [2012, 2014]
    assert_within((paths[:2].sum(0) > top[2012]).mean(), 0.001, 1e-4)
    assert forecast.prob_any_event().iloc[0] == pytest.approx(
        1 - forecast.count_pmf(True).iloc[0, 0], abs=1e-3
    )


def test_new_rows_may_join_the_last_period_and_results_reopen():
    data, params = cells(), [0.1, 0.02]
    whole = counted(data).smooth(params)
    head = pickle.loads(pickle.dumps(counted(data[:28]).smooth(params)))
    assert_allclose(head.append(data[28:]).smoothed_state, whole.smoothed_state, atol=1e-5)
    later = pickle.loads(pickle.dumps(head.extend(data[28:])))
    assert list(later.states.filtered.index) == [2009, 2010, 2011]
    assert_allclose(later.fittedvalues, whole.fittedvalues[28:], atol=1e-5)
    assert head.llf_obs.sum() + later.llf == pytest.approx(whole.llf_obs.sum())


@pytest.mark.slow
def test_effects_residuals_figures_and_the_posterior_work_by_period():
    data = cells(40, 200).sample(frac=1, random_state=0)
    model = counted(data, time_varying=["Intercept"])
    res, post = model.fit(), model.fit_bayes(nsim=100, rng=0)
    for each in (res, post):
        assert "Periods:" in str(each.summary())
        assert 0.4 < each.resid_quantile().std() < 1.3
        assert each.get_margeff(nsim=200).margeff[0] == pytest.approx(0.11, abs=0.02)
        assert each.get_forecast(exog={"year": [2040], "x": [1.0], "n": [9]}).count_pmf().sum(
            axis=1
        ).item() == pytest.approx(1)
    for figure in (res.plot_predict(), res.plot_states(), res.get_margeff(nsim=50).plot()):
        assert list(figure.axes[0].lines[0].get_xdata()) == list(range(2000, 2040))
    assert len(res.plot_diagnostics().axes) == 4


def test_a_backtest_steps_by_period_and_scores_every_trial():
    data = cells().sample(frac=1, random_state=0)
    short = backtest(counted(data), 2006, 2, params=[0.1, 0.02])
    long = backtest(
        DynamicProbit.from_formula("y ~ x", expanded(data), time="year", **PRIOR),
        2006,
        2,
        params=[0.1, 0.02],
    )
    assert_allclose(
        short.scores().xs("model", level=1), long.scores().xs("model", level=1), atol=2e-3
    )
    assert short.scores()["nobs"].iloc[0] == data["n"][data["year"] >= 2006].sum()
    rows = short.forecasts.query("origin == 2007 and horizon == 2")
    alone = (
        counted(data[data["year"] <= 2007]).smooth([0.1, 0.02]).forecast(exog=data.loc[rows["row"]])
    )
    assert_allclose(rows["probability"], alone, atol=1e-4)
    sliding = backtest(counted(data), 2006, 2, window=100, params=[0.1, 0.02])
    assert_allclose(sliding.scores(), short.scores(), atol=1e-3)
    assert diebold_mariano(short, "frequency").difference == pytest.approx(
        diebold_mariano(long, "frequency").difference, abs=0.01
    )
    assert len(short.plot().axes) == 2


def test_a_subclass_sees_its_periods():
    class Wandering(ProbitMLEModel):
        def __init__(self, endog, time):
            super().__init__(endog, k_states=1, time=time, time_unit="2D")
            self["design"] = self["transition"] = self["selection"] = [[1.0]]
            self["state_cov"] = 0.1 * self.time_steps.reshape(1, 1, self.nperiods)
            self.initialize_presample(0, 3)

    dates = pd.to_datetime(["2020-01-09", "2020-01-01", "2020-01-02", "2020-01-09"])
    y = [1, 0, 1, 1]
    own = Wandering(y, dates).smooth()
    ready = DynamicProbit(y, time=dates, time_unit="2D", prior_cov=3).smooth([0.1])
    assert list(own.model.time_steps) == [0.5, 3.5, 1.0]
    assert_allclose(own.smoothed_state, ready.smoothed_state)
    assert_allclose(*(each.forecast(time=["2020-02-01"]) for each in (own, ready)))


@pytest.mark.parametrize(
    ("column", "value", "message"),
    [
        ("k", 99, "row 4.*more events"),
        ("k", -1, "row 4"),
        ("k", 0.5, "row 4"),
        ("n", 6.5, "row 4"),
        ("year", np.nan, "missing at row 4"),
    ],
)
def test_bad_rows_are_named(column, value, message):
    data = cells().astype(float)
    data.loc[4, column] = value
    with pytest.raises(DataError, match=message):
        counted(data)


def test_other_mistakes_name_their_cure():
    with pytest.raises(DataError, match="row 0 has the time 2003"):
        counted(cells()).smooth([0.1, 0.1]).forecast(exog={"year": [2003], "x": [1.0]})
    with pytest.raises(DataError, match="time="):
        DynamicProbit(pd.Series([0, 1, 1], [5, 5, 6]))
    with pytest.raises(DataError, match="trials="):
        DynamicProbit([0, 3, 1, 2])
    with pytest.raises(SpecificationError, match="whole steps"):
        UnobservedComponentsProbit([0, 1, 1], "llevel", seasonal=4, time=[0, 1, 2.5]).smooth([1, 1])


def test_defaults_by_rating():
    data = reference_file("sp_defaults.csv")
    model = UnobservedComponentsProbit.from_formula(
        "defaults ~ 0 + rating", data, autoregressive=1, time="year", trials="obligors"
    )
    res = model.fit()
    assert_allclose(np.sort(res.params[2:]), [-3.431, -2.918, -2.404, -1.690, -0.840], atol=0.005)
    assert_allclose(res.params[:2], [0.053, 0.24], rtol=0.03)
    ways = np.log(special.comb(data["obligors"], data["defaults"])).sum()
    assert model.loglike(res.params, correction=False) - ways == pytest.approx(-2557.330, abs=0.01)


def test_rainfall():
    data = reference_file("tokyo_rainfall.csv")
    res = DynamicProbit(data["rainy"], trials=data["years"]).fit()
    chance = res.predict(information_set="smoothed")
    assert_allclose([chance[:31].mean(), chance[165:185].max()], [0.12, 0.44], atol=0.04)


@pytest.mark.slow
def test_football():
    games = reference_file("nfl_2011_2020.csv").query("result1 != 0.5")
    teams = pd.get_dummies(games["team1"], dtype=float) - pd.get_dummies(
        games["team2"], dtype=float
    )
    model = DynamicProbit(
        games["result1"],
        teams.assign(home=1 - games["neutral"]),
        time=games["date"],
        time_unit="365D",
        time_varying=list(teams),
        shared={"team": list(teams)},
        dynamics="ar1",
        ar_mean=0,
        initialization="stationary",
    )
    res, late = model.fit(), games["season"] >= 2018
    variance, persistence = res.params
    found = variance / (1 - persistence**2), -1 / np.log(persistence)
    assert_allclose(found, [0.240, 1.881], rtol=0.1)
    given_outcome = np.abs(1 - games["result1"] - res.fittedvalues)
    assert -np.log(given_outcome[late]).mean() == pytest.approx(0.6409, abs=0.001)


def test_responses_beyond_the_sample_follow_the_times_that_are_given():
    res = DynamicProbit([1, 0, 1], time=[0, 1, 2], dynamics="ar1").smooth([0.1, 0.5, 0.0])
    assert_allclose(res.impulse_responses(3, anchor="end", time=[3, 4, 6]), [1, 0.5, 0.125])


@pytest.mark.parametrize(
    "build",
    [
        DynamicProbit,
        lambda y, **x: DynamicProbit(y, dynamics="ar1", **x),
        lambda y, **x: UnobservedComponentsProbit(y, autoregressive=1, **x),
    ],
)
def test_the_unit_of_time_is_a_spelling(build):
    y, rng = reverting(1)
    days = np.cumsum(rng.uniform(0.3, 3, 301))
    found, evidence = [], []
    for time, unit in [
        (days, None),
        (2000 + days / 365, None),
        (pd.Timestamp("2020") + pd.to_timedelta(days, "D"), "1s"),
    ]:
        model = build(y, time=time[:-1], time_unit=unit)
        res, post = model.fit(), model.fit_bayes(nsim=100, rng=0)
        ahead = [np.asarray(each.forecast(time=time[-1:]))[0] for each in (res, post)]
        found.append([res.llf, *ahead, *res.smoothed_state[0, :3]])
        evidence.append(post.log_evidence)
        assert np.isfinite(res.bse).all()
        assert model.loglike(res.params) == pytest.approx(res.llf, abs=1e-5)
    assert_allclose(found[1:], [found[0]] * 2, atol=2e-3)
    assert np.ptp(evidence) < post.log_evidence_error


def test_a_model_that_needs_a_fitting_unit_says_so():
    y = reverting(0, 60)[0]
    model = DynamicFactorProbit(np.c_[y, y[::-1]], time=np.arange(60) * 7)
    assert SpecificationWarning in caught(model.fit)[1]
