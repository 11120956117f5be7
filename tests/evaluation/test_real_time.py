"""Backtests that know only what had been announced, and forecasts from elsewhere."""

import itertools
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from panel_cases import panel
from scipy import stats

from cases import assert_within, regression
from ssprobit import (
    BacktestWarning,
    DataError,
    DynamicProbit,
    MultivariateDynamicProbit,
    PairedComparisonProbit,
    SpecificationError,
    SpecificationWarning,
    UnobservedComponentsProbit,
    backtest,
    diebold_mariano,
)

pytestmark = pytest.mark.filterwarnings("ignore::ssprobit.BoundaryWarning")
MONTHS = pd.period_range("2000-01", periods=90, freq="M")
SAID = ["probability", "frequency", "static"]
PAIR = [0.02, 0.02, 0.6]  # two levels' variances, and their noises' correlation


@pytest.fixture(scope="module")
def data():
    y, exog = regression(90, seed=2, variance=0.05, index=MONTHS)
    other = np.where(np.random.default_rng(0).random(90) < 0.8, y, 1 - y)
    return exog.assign(y=y * 1.0, other=other * 1.0)


def single(data, **options):
    return DynamicProbit.from_formula("y ~ x", data, time_varying=["Intercept"], **options)


def pair(data):
    return MultivariateDynamicProbit(data[["y", "other"]], prior_cov=1.0)


@pytest.mark.parametrize("lags", [0, 1])
@pytest.mark.parametrize("window", [None, 50])
def test_a_delayed_backtest_is_a_loop_by_hand(data, lags, window):
    frame = backtest(single(data, lags=lags), 86, [0, 2], window=window, delay=3).forecasts
    for origin in (85, 87):
        known = origin + 1 - 3
        past = data[known - (window or known) : known]
        expected = single(past, lags=lags).fit().forecast(5, exog=data[known : known + 5])
        rows = frame[frame["origin"] == MONTHS[origin]]
        assert list(rows["target"]) == list(MONTHS[[origin, origin + 2]])
        assert_allclose(rows["probability"], expected.iloc[[2, 4]], atol=2e-3 if lags else 2e-5)
        assert_allclose(rows["frequency"], (past["y"].sum() + 0.5) / (len(past) + 1))


@pytest.mark.parametrize(
    "build, options",
    [
        (single, {"delay": 4, "refit_every": 3}),
        (lambda data: single(data, lags=2), {"delay": 4, "refit_every": None}),
        (lambda data: DynamicProbit.from_formula("y ~ y.shift(1)", data), {"delay": 4}),
        (pair, {"delay": {"y": 4}, "refit_every": 3}),
        (pair, {"delay": {"y": 4, "other": 1}, "params": PAIR, "window": 40}),
    ],
)
@pytest.mark.filterwarnings("ignore::ssprobit.BacktestWarning")
def test_an_outcome_that_is_not_yet_announced_changes_no_forecast(data, build, options):
    flipped = data.assign(y=data["y"].where(np.arange(90) != 82, 1 - data["y"]))
    first, second = (backtest(build(x), 84, [0, 1], **options).forecasts for x in (data, flipped))
    is_blind = first["origin"] < MONTHS[86]
    assert first[SAID].notna().all(axis=None)
    assert_allclose(first.loc[is_blind, SAID], second.loc[is_blind, SAID], atol=1e-9)
    own = ~is_blind & (first["series"] == "y")
    assert (first.loc[own, SAID] != second.loc[own, SAID]).any().all()


def test_a_series_that_comes_sooner_nowcasts_one_that_is_late(data):
    frame = backtest(pair(data), 86, [0, 1], delay={"y": 2}, params=PAIR).forecasts
    assert set(frame.loc[frame["horizon"] == 0, "series"]) == {"y"}
    for origin in (85, 88):
        ragged = data[: origin + 1].copy()
        ragged.loc[MONTHS[origin - 1 :][:2], "y"] = np.nan
        rows = frame[frame["origin"] == MONTHS[origin]].set_index(["horizon", "series"])
        assert_allclose(
            rows.loc[1, "probability"], pair(ragged).smooth(PAIR).forecast().iloc[0], atol=4e-3
        )
        # By the definition: the likelihood with that event, over the one without.
        event = ragged.copy()
        event.loc[MONTHS[origin], "y"] = 1.0
        ratio = np.exp(pair(event).loglike(PAIR) - pair(ragged).loglike(PAIR))
        assert rows.loc[(0, "y"), "probability"] == pytest.approx(ratio, abs=0.01)


@pytest.mark.parametrize("delay", [1, {"y": 1}])
def test_a_panels_outcomes_come_late(delay):
    data, options = panel(units=15, keep=1.0), {"time": "year", "unit": "firm", "time_varying": []}
    past, later = data[data["year"] < 2004], data[data["year"] >= 2004]
    whole, known = (DynamicProbit.from_formula("y ~ x", x, lags=1, **options) for x in (data, past))
    frame = backtest(whole, 2005, delay=delay).forecasts.set_index("row")
    expected = known.fit().forecast(exog=later)
    assert_allclose(frame["probability"], expected[frame.index], atol=0.01)


def test_delays_that_make_no_sense(data):
    for options, words in [
        ({"horizons": [0]}, "delay"),
        ({"delay": -1}, "delay"),
        ({"delay": {"z": 1}}, "'z'"),
        ({"delay": 85}, "Start later"),
    ]:
        with pytest.raises((ValueError, KeyError), match=words):
            backtest(single(data), 80, **options)


def test_outside_forecasts_are_scored_on_the_rows_that_all_forecast(data):
    result = backtest(single(data), 50, params=[0.05])
    survey = pd.Series(np.linspace(0.2, 0.7, 30), MONTHS[60:])
    y, own = data["y"][60:], result.forecasts["probability"].to_numpy()[10:]
    losses = [-stats.bernoulli.logpmf(y, each) for each in (own, survey)]
    for spelt in (survey, survey.to_timestamp(), survey.set_axis(MONTHS[60:].astype(str))[::-1]):
        table = result.scores({"survey": spelt}).loc[1]
        assert_allclose(table.loc[["model", "survey"], "log_score"], -np.mean(losses, axis=1))
        test = diebold_mariano(result, spelt)
        assert (test.nobs, test.difference) == (30, pytest.approx(np.subtract(*losses).mean()))
    assert "outside" in str(result.summary(survey))
    for wrong, words in [(100 * survey, "percent"), (survey.reset_index(drop=True), "No label")]:
        with pytest.raises(DataError, match=words):
            result.scores(wrong)


def test_a_lagged_regressor_costs_its_first_rows_and_needs_no_future(data):
    own = DynamicProbit.from_formula("y ~ x.shift(3)", data, prior_cov=1.0).smooth([0.02, 0.01])
    made = data.assign(x=data["x"].shift(3), y=data["y"].where(np.arange(90) >= 3))
    by_hand = DynamicProbit.from_formula("y ~ x", made, prior_cov=1.0).smooth([0.02, 0.01])
    assert own.llf == pytest.approx(by_hand.llf)
    expected = by_hand.forecast(4, exog={"x": [*data["x"][-3:], 0.7]})
    assert_allclose(own.forecast(3), expected[:3])
    assert_allclose(own.forecast(4, exog={"x": [0.7]}), expected)
    with pytest.raises(DataError, match="step 4"):
        own.forecast(4)


@pytest.mark.parametrize("labels", [{}, {"unit": "firm"}])
def test_a_panels_own_column_of_lags_is_found_out(labels):
    data = panel(units=40, periods=10, keep=1.0, lag=1.0).sort_values("year")
    data = data.assign(before=data.groupby("firm")["y"].shift(1)).dropna()
    model = DynamicProbit.from_formula("y ~ before", data, time="year", time_varying=[], **labels)
    backtest(model, 2008)
    for options in ({"horizons": 2}, {"delay": 1}):
        with pytest.warns(BacktestWarning, match="'before' repeats"):
            backtest(model, 2008, **options)


@pytest.mark.usefixtures("interpreted")
def test_baselines_do_not_learn_which_side_is_listed_first():
    sides = np.sort(np.random.default_rng(0).random((60, 6)).argsort()[:, :2])
    result = backtest(PairedComparisonProbit(np.ones(60), *sides.T), 40, params=[1.0, 0.001])
    assert_allclose(result.forecasts[["frequency", "static"]], 0.5)
    assert diebold_mariano(result, "static").statistic < 0


def test_a_measured_series_is_delayed_too(data):
    model = UnobservedComponentsProbit(data["x"], "llevel", kinds="continuous")
    late, far = (
        backtest(model, start, [h], params=[1.0, 0.1], delay=delay).forecasts
        for start, h, delay in ((80, 1, 2), (78, 3, 0))
    )
    columns = ["mean", "log_density", "frequency_mean"]
    assert_allclose(late[columns], far[columns])


@pytest.mark.parametrize(
    "term",
    ["I(x.shift(3) < 0)", "C(x.shift(3) < 0)", "np.where(x.rolling(2).mean().shift(2) > 0, 1, 0)"],
)
def test_a_term_that_swallows_nan_invents_no_regressor(data, term):
    res = DynamicProbit.from_formula(f"y ~ {term}", data, time_varying=[]).smooth()
    assert res.coefficients.nobs == 87
    assert_allclose(res.forecast(2), res.forecast(4, exog={"x": [5.0, 5.0]})[:2])
    with pytest.raises(DataError, match="missing at step"):
        res.forecast(4, exog={"X": [1.0]})


def test_future_values_of_a_lagged_regressor_are_in_their_place(data):
    res = DynamicProbit.from_formula("y ~ x.shift(2)", data, time_varying=[]).smooth()
    values = pd.DataFrame({"x": [3.0, -3.0]}, MONTHS[:2] + 90)
    assert_allclose(res.forecast(4, exog=values), res.forecast(4, exog={"x": [3.0, -3.0]}))
    with pytest.raises(DataError, match="2007-09"):
        res.forecast(4, exog=values.shift(2, "M"))
    timed = DynamicProbit.from_formula("y ~ x.shift(1)", data, time=range(90), time_varying=[])
    backward = timed.smooth().forecast(exog={"x": [1.0, 2.0]}, time=[91, 90])
    assert_allclose(backward[::-1], timed.smooth().forecast(exog={"x": [2.0, 1.0]}, time=[90, 91]))
    with pytest.raises(DataError, match="the periods in between"):
        timed.smooth().forecast(exog={"x": [1.0]}, time=[93])


def test_a_permanent_change_leaves_a_difference_alone(data):
    res = DynamicProbit.from_formula("y ~ x.diff()", data, time_varying=[]).smooth()
    effects = res.get_margeff(by="variable", nsim=50)
    assert effects.margeff == 0
    assert np.isnan(effects.pvalues)


def leaks(model, start, horizon, **options):
    with warnings.catch_warnings(record=True) as seen:
        warnings.filterwarnings("always", ".* repeats the outcome", BacktestWarning)
        backtest(model, start, [horizon], params=model.start_params, **options)
    return [str(each.message).split("'")[1] for each in seen if "repeats" in str(each.message)]


def test_a_copy_of_any_kind_of_outcome_is_found_out(data):
    counts = data["y"].rolling(5, min_periods=1).sum()
    made = data.assign(
        counts=counts,
        rate=counts.shift().fillna(0) / 5,
        before=(100 * data["x"].shift().fillna(0)).astype(np.float32),
        lag=data["y"].shift().fillna(0),
    )
    for formula, options, name in (
        ("counts ~ rate", {"trials": 5}, "rate"),
        ("x ~ before", {"kinds": "continuous"}, "before"),
        ("y ~ x", {"offset": "lag"}, "offset"),
    ):
        model = DynamicProbit.from_formula(formula, made, time_varying=[], **options)
        assert (leaks(model, 86, 1), leaks(model, 86, 2)) == ([], [name])


def test_a_copy_is_no_leak_where_it_would_be_known(data):
    made = data.assign(lag=data["other"].shift().fillna(0))
    shifted = DynamicProbit.from_formula("other ~ lag.shift(2)", made, time_varying=[])
    assert (leaks(shifted, 86, 3), leaks(shifted, 86, 4)) == ([], ["lag.shift(2)"])
    both = MultivariateDynamicProbit.from_formula("y + other ~ lag", made, time_varying=[])
    assert leaks(both, 86, 1, delay={"y": 3}) == []
    assert leaks(both, 86, 1, delay={"other": 3}) == ["lag"]


def test_a_panel_with_gaps_names_its_units_by_a_random_effect():
    whole = panel(units=30, keep=1.0, lag=1.0).sort_values("year")
    made = whole.assign(lag=whole.groupby("firm")["y"].shift()).dropna().sample(100, random_state=0)
    model = DynamicProbit.from_formula("y ~ lag + (1 | firm)", made, time="year", time_varying=[])
    assert leaks(model, 2004, 2) == ["lag"]


@pytest.mark.parametrize(("formula", "lags"), [("y ~ x.shift(12)", 0), ("y ~ x", [12])])
def test_a_window_that_lags_use_up_is_not_silent(data, formula, lags):
    model = DynamicProbit.from_formula(formula, data, lags=lags, time_varying=[])
    with pytest.raises(ValueError, match="first 12 of each window's 12 rows"):
        backtest(model, 88, window=12)
    with pytest.warns(SpecificationWarning, match="pass window=52"):
        backtest(model, 88, window=40)


def test_a_forecast_from_a_ragged_end_is_given_the_series_that_came_sooner(data):
    """With known coefficients and independent noise, the late outcomes are a Markov chain."""
    ragged = data[["y", "other"]].copy()
    ragged.iloc[-3:, 0] = np.nan
    slopes = np.array([[-0.5, 1.2, 0.4], [-0.2, 0.9, -0.6]])  # the level, y.L1 and other.L1
    known = {"prior_mean": slopes.ravel(), "prior_cov": 0.0, "time_varying": []}
    found = MultivariateDynamicProbit(ragged, lags=1, **known).smooth([0.0]).get_forecast(1)

    def chances(other):
        """For each series, after each value of y."""
        return stats.norm.cdf(slopes @ [[1, 1], [0, 1], [other, other]])

    belief = np.eye(2)[int(ragged["y"].iloc[-4])]
    for before, now in itertools.pairwise(ragged["other"].iloc[-4:]):
        of_y, of_other = chances(before)
        belief = belief * (of_other if now else 1 - of_other)
        belief = np.array([belief @ (1 - of_y), belief @ of_y]) / belief.sum()
    assert_within(found.predicted_mean.iloc[0], chances(now) @ belief, found.mcse.iloc[0] + 1e-4)


def test_games_listed_winner_first_have_centred_residuals_and_no_hidden_constant():
    rng = np.random.default_rng(0)
    a, b = np.transpose([rng.choice(6, 2, replace=False) for _ in range(400)])
    wins = (a - b) / 5 + rng.normal(size=400) > 0
    games = pd.DataFrame({"W": np.where(wins, a, b), "L": np.where(wins, b, a), "won": 1})
    games["ground"] = rng.integers(2, size=400)
    model = PairedComparisonProbit.from_formula("won ~ 0", games, first="W", second="L")
    residuals = model.smooth([0.2, 0.0]).resid_quantile()
    assert_within([residuals.mean(), residuals.std()], [0, 1], 400**-0.5)
    with pytest.raises(SpecificationError, match="first side never loses"):
        sides = {"first": games.columns[:1], "second": "L"}
        PairedComparisonProbit.from_formula("won ~ 0 + C(ground)", games, **sides)
