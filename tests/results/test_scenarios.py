"""Forecasts given assumptions, and the distributions of weighted sums."""

import itertools
import pickle
from datetime import date

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from panel_cases import panel
from scipy import special, stats

from cases import Level, assert_within
from oracles import on_grid, orthant
from ssprobit import (
    Censored,
    CollapseWarning,
    DataError,
    DynamicProbit,
    MultivariateDynamicProbit,
    OrderedDynamicProbit,
    UnobservedComponentsProbit,
)

GRID, NAN, VARIANCE = np.linspace(-7, 7, 701), np.nan, 0.1
Y = 1.0 * (np.sin(np.arange(30) / 4) + np.random.default_rng(0).normal(size=30) > 0)
QUARTERS = pd.period_range("2000Q1", periods=40, freq="Q")


def log_probit(y, shift=0.0):
    y = np.asarray(y, dtype=float)[:, None]
    return np.nan_to_num(special.log_ndtr((2 * y - 1) * (GRID + shift)))


def masses(logs):
    """Return the log-likelihood and the smoothed masses of the random walk of `walk`."""
    llf, *_, smoothed = on_grid(logs, GRID, VARIANCE, 1.0 + VARIANCE)
    return llf, smoothed


@pytest.fixture(scope="module")
def walk():
    return DynamicProbit(pd.Series(Y, QUARTERS[:30], name="y"), prior_cov=1.0).smooth([VARIANCE])


def test_assumed_events_move_the_rows_before_and_after_them(walk):
    path = np.array([NAN, 0, NAN, 0, 0, NAN])
    found, free = walk.get_forecast(6, given=path), np.isnan(path)
    llf, smoothed = masses(log_probit(np.r_[Y, path]))
    assert_allclose(
        found.predicted_mean, np.where(free, smoothed[30:] @ special.ndtr(GRID), 0), atol=3e-3
    )
    lower = [special.ndtr(np.interp(0.025, x.cumsum() - x / 2, GRID)) for x in smoothed[30:][free]]
    assert_allclose(found.conf_int().iloc[free, 0], lower, atol=0.01)
    none = [masses(log_probit(np.r_[Y, np.zeros(k), path[k:]]))[0] for k in range(1, 7)]
    assert_allclose(
        found.prob_any_event(), -np.expm1(np.array(none) - llf), atol=6e-3
    )  # EP's error
    total = found.total(cumulative=True)
    assert_within(total.mean(), found.predicted_mean.cumsum(), total.mcse())


def test_assumptions_are_labelled_as_forecasts_are(walk):
    expected = walk.forecast(3, given=[NAN, 1, NAN])
    for given in (
        {"2007Q4": 1},
        {"y": {"2007Q4": True}},
        pd.Series([1.0], QUARTERS[31:32]),
        pd.DataFrame({"y": [None, "yes", None]}, QUARTERS[30:33]),
    ):
        assert_allclose(walk.forecast(3, given=given), expected)
    assert_allclose(walk.predict(31, 32, given={"2007Q4": 1}), expected[1:])
    named = walk.forecast(3, index=["low", "mid", "top"], given={"mid": 1})
    assert_allclose(named, expected)
    assert list(walk.get_forecast(3, given={"2007Q4": 1}).prob_any_event()[1:]) == [1, 1]
    line = walk.plot_predict(end="2008Q1", given={"2007Q4": 1}).axes[0].lines
    assert any(
        np.allclose(np.asarray(x.get_ydata())[-3:], expected)
        for x in line
        if len(x.get_ydata()) > 2
    )


@pytest.mark.parametrize(
    "given, words",
    [
        ({"2010Q1": 1}, "2010Q1"),
        ({"levl": [0, 0, 0]}, "levl"),
        ([1, 0], "2 values"),
        ([1, 0, 7], "impossible"),
    ],
)
def test_a_wrong_assumption_is_named(walk, given, words):
    with pytest.raises(DataError, match=words):
        walk.forecast(3, given=given)


def test_an_assumed_state_makes_a_bridge(walk):
    mean, variance = walk.smoothed_state[0, -1], walk.smoothed_state_cov[0, 0, -1]
    prior = variance + VARIANCE * np.arange(1, 6)
    slope = np.minimum(prior, prior[2]) / prior[2]
    expected = (mean + slope * (-2 - mean)) / np.sqrt(1 + prior - slope**2 * prior[2])
    found = walk.forecast(5, given={"level": {"2008Q1": -2.0}})
    assert_allclose(found, special.ndtr(expected), atol=1e-3)
    with pytest.raises(DataError, match="does not move"):
        Level(Y, variance=0.0).smooth().forecast(2, given={"state.0": [0.0, 1.0]})


def test_assumed_values_and_limits():
    values = np.maximum(np.sin(np.arange(30) / 4), -0.5)
    options = {"prior_cov": 1.0, "kinds": Censored(lower=-0.5)}
    res, path = DynamicProbit(values, **options).smooth([VARIANCE, 0.2]), [NAN, -0.5, NAN, 0.4]
    y = np.r_[values, path][:, None]
    noise = stats.norm(GRID, 0.2**0.5)
    smoothed = masses(np.nan_to_num(np.where(y <= -0.5, noise.logcdf(y), noise.logpdf(y))))[1]
    found = res.get_forecast(4, given=path)
    assert_allclose(found.predicted_mean[[1, 3]], [-0.5, 0.4], atol=1e-6)
    assert_allclose(found.prob_at_limit()[[0, 2]], smoothed[[30, 32]] @ noise.cdf(-0.5), atol=5e-3)
    with pytest.raises(DataError, match="beyond its limit"):
        res.forecast(1, given=[-3.0])


def test_assumed_counts_and_categories():
    events = np.random.default_rng(0).binomial(20, 0.3, 10)
    res = DynamicProbit(events, trials=20, prior_cov=1.0).smooth([VARIANCE])
    logs = stats.binom.logpmf(np.r_[events, 15, NAN][:, None], 20, special.ndtr(GRID))
    found = res.get_forecast(2, given=[15, NAN])
    assert_allclose(
        found.predicted_mean,
        [0.75, masses(np.nan_to_num(logs))[1][-1] @ special.ndtr(GRID)],
        atol=3e-3,
    )
    assert np.asarray(found.count_pmf())[0, 15] == 1
    graded = OrderedDynamicProbit(np.digitize(events, [5, 7])).smooth([VARIANCE, 0.8])
    later = graded.append([2]).forecast()
    assert_allclose(graded.forecast(2, given=[2, NAN]), [[0, 0, 1], *later], atol=3e-3)


def test_a_quarter_names_a_date_in_an_assumption_as_in_a_prediction():
    y = pd.Series(Y, QUARTERS[:30].to_timestamp(), name="y")
    res = DynamicProbit(y, prior_cov=1.0).smooth([VARIANCE])
    found = res.predict("2007Q3", "2008Q1", given={"2007Q4": 1})
    assert_allclose(found, res.forecast(3, given=[NAN, 1, NAN]))


@pytest.mark.parametrize("time", ["01/02/2015", "2015-02-01", 20150201, date(2015, 2, 1)])
def test_a_unit_and_a_time_are_read_as_the_samples_were(time):
    data = panel().assign(day=lambda d: [f"{year - 1980}/01/2015" for year in d["year"]])
    options = {"time": "day", "time_varying": [0]}
    new = pd.DataFrame({"firm": ["f01", "f02"] * 2, "day": ["01/02/2015"] * 2 + ["02/02/2015"] * 2})
    res = DynamicProbit.from_formula("y ~ (1 | firm)", data, unit="firm", **options).smooth(
        [0.1, 1]
    )
    found = res.forecast(exog=new, given={"y": {("f02", time): 1}})
    assert_allclose(found, res.forecast(exog=new, given=[NAN, 1, NAN, NAN]))
    with pytest.raises(DataError, match="no row at that time"):
        res.forecast(exog=new, given={"y": {("f03", time): 1}})
    res = DynamicProbit.from_formula("y ~ (1 | firm)", data, **options).smooth([0.1, 1])
    with pytest.raises(DataError, match="needs a model with unit="):
        res.forecast(exog=new, given={"y": {("f02", time): 1}})


def test_a_date_without_a_zone_is_in_the_samples():
    y = pd.Series(Y, pd.date_range("2005-01-01", periods=30, freq="MS", tz="Europe/Paris"))
    res = DynamicProbit(y, prior_cov=1.0).smooth([VARIANCE])
    found = res.forecast(3, given={date(2007, 8, 1): 1})
    assert_allclose(found, res.forecast(3, given=[NAN, 1, NAN]))


def test_an_ordered_total_needs_its_category():
    grades = np.random.default_rng(0).integers(1, 4, 30)
    forecast = OrderedDynamicProbit(grades).smooth([VARIANCE, 0.8]).get_forecast(2)
    total = forecast.total(endog=1)
    assert_within(total.mean(), np.asarray(forecast.predicted_mean)[:, 0], total.mcse())
    for options in ({}, {"endog": 0}):
        with pytest.raises(ValueError, match="which category is the event"):
            forecast.total(**options)


def test_an_assumed_series_speaks_through_correlated_noise():
    model = MultivariateDynamicProbit(pd.DataFrame({"a": Y, "b": Y[::-1]}), prior_cov=1.0)
    res = model.smooth([VARIANCE, VARIANCE, 0.7])
    mean, cov = res.smoothed_state[:, -1], res.smoothed_state_cov[..., -1]
    cov = cov + VARIANCE * np.eye(2) + [[1, 0.7], [0.7, 1]]
    expected = orthant(mean, cov) / special.ndtr(mean[0] / cov[0, 0] ** 0.5)
    assert_allclose(res.forecast(given={"a": [1]}).iloc[0], [1, expected], atol=0.01)


def chances_of_paths(res, length):
    """Return every path of a model with one static intercept and a lag, and its probability."""
    mean, cov = res.smoothed_state[:, -1], res.smoothed_state_cov[..., -1]
    paths = np.array(list(itertools.product([0, 1], repeat=length)))
    chances = []
    for path in paths:
        design, sign = np.c_[np.ones(length), np.r_[Y[-1], path[:-1]]], 2 * path - 1
        latent = design @ cov @ design.T + np.eye(length)
        chances.append(orthant(sign * (design @ mean), latent * np.outer(sign, sign)))
    return paths, np.array(chances)


def test_lags_are_iterated_around_an_assumption():
    res = DynamicProbit(Y, lags=1, time_varying=[]).smooth()
    paths, chances = chances_of_paths(res, 4)
    weights = np.array([1.0, 2.0, 4.0, 8.0])
    for given, kept in ((None, chances), ([NAN, NAN, 0, NAN], chances * (paths[:, 2] == 0))):
        found, kept = res.get_forecast(4, given=given), kept / kept.sum()
        assert list(np.isnan(found.se_mean)) == [given is not None] * 2 + [False] * 2
        assert_allclose(found.predicted_mean, kept @ paths, atol=6e-3)
        assert_allclose(found.prob_any_event(), kept @ np.maximum.accumulate(paths, 1), atol=6e-3)
        draws = found.total(weights, cumulative=True).draws[-1]
        shares = (draws[:, None] == paths @ weights).mean(axis=0)
        assert_within(shares, kept, np.sqrt(kept / len(draws)) + 5e-4)


def test_a_scenario_reweights_the_posterior():
    model = DynamicProbit(Y, prior_cov=1.0)
    path = [1, 0, 0, 0, 0, 0, 0, 1, 1, 1, 1, 1]
    found = model.fit_bayes(rng=0).forecast(13, given=[*path, NAN])[-1]
    longer = DynamicProbit(np.r_[Y, path], prior_cov=1.0).fit_bayes(rng=0)
    assert found == pytest.approx(longer.forecast()[0], abs=0.01)


def test_a_scenario_in_a_panel_is_as_if_it_had_been_seen():
    data, options = panel(keep=1.0), {"time": "year", "unit": "firm", "time_varying": ["Intercept"]}
    res = DynamicProbit.from_formula("y ~ x + (1 | firm)", data, **options).smooth([0.1, 0.5])
    new = data[data["year"] == 2005].assign(year=2006, y=1.0)
    found = res.forecast(exog=new, given=new["y"][:6])
    assert_allclose(found[:6], 1.0)
    assert_allclose(res.forecast(exog=new, given={(x, 2006): 1 for x in new["firm"][:6]}), found)
    assert_allclose(found[6:], res.append(new[:6]).forecast(exog=new[6:]), atol=1e-4)


@pytest.fixture(scope="module")
def book():
    rng = np.random.default_rng(0)
    cells = pd.DataFrame(itertools.product(range(20), "ABC"), columns=["year", "rating"])
    signal = np.tile([-1.5, -1.0, -0.3], 20) + rng.normal(0, 0.4, 20).repeat(3)
    cells = cells.assign(n=30, y=rng.binomial(30, special.ndtr(signal)))
    model = DynamicProbit.from_formula(
        "y ~ rating", cells, time="year", trials="n", time_varying=["Intercept"]
    )
    return model.smooth([VARIANCE])


def test_a_total_matches_enumeration(book):
    new, weights = pd.DataFrame({"year": 20, "rating": list("ABC"), "n": 1}), [1.0, 2.5, 7.0]
    design = np.array([[1, 0, 0], [1, 1, 0], [1, 0, 1]])
    mean, cov = book.smoothed_state[:, -1], book.smoothed_state_cov[..., -1]
    latent = design @ cov @ design.T + VARIANCE + np.eye(3)
    signs = np.array(list(itertools.product([-1, 1], repeat=3)))
    chances = np.array([orthant(x * (design @ mean), latent * np.outer(x, x)) for x in signs])
    losses, total = (signs > 0) @ weights, book.get_forecast(exog=new).total(weights)
    order = np.argsort(losses)
    tail = np.diff(np.maximum(chances[order].cumsum(), 0.9), prepend=0.9)
    assert_within(total.mean(), chances @ losses, total.mcse())
    assert total.quantile(0.9).item() == losses[order][np.argmax(tail > 0)]
    error = total.mcse("expected_shortfall", 0.9)
    assert_within(total.expected_shortfall(0.9), tail @ losses[order] / 0.1, error + 1e-3)
    assert_allclose(pickle.loads(pickle.dumps(total)).draws, total.draws)
    with pytest.warns(CollapseWarning, match="beyond that quantile"):
        total.quantile(0.99999)


def test_cumulative_totals_match_a_long_simulation(book):
    new = pd.DataFrame(itertools.product([22, 20], "ABC"), columns=["year", "rating"]).assign(n=50)
    new.index = list("abcdef")
    weights, rng, size = np.arange(1.0, 7.0), np.random.default_rng(1), 200_000
    states = rng.multivariate_normal(
        book.smoothed_state[:, -1], book.smoothed_state_cov[..., -1], size
    )
    walk = rng.normal(0, np.sqrt([VARIANCE, 2 * VARIANCE]), (size, 2)).cumsum(axis=1)
    signal = np.tile(states[:, :1] + states * [0, 1, 1], 2) + walk[:, ::-1].repeat(3, axis=1)
    truth = rng.binomial(50, special.ndtr(signal)) @ weights
    total = book.get_forecast(exog=new).total(pd.Series(weights, new.index)[::-1], cumulative=True)
    line = total.summary_frame(0.99).loc[22]
    quantile = np.quantile(truth, 0.99)
    expected = [truth.mean(), truth.std(), quantile, truth[truth >= quantile].mean()]
    assert_within(line[::2].to_numpy(), expected, 2**0.5 * line[1::2].to_numpy())


@pytest.mark.slow
def test_the_errors_of_a_total_are_its_scatter(book):
    forecast = book.get_forecast(exog=pd.DataFrame({"year": 20, "rating": list("ABC"), "n": 400}))
    runs = [
        forecast.total([1.1, 2.3, 0.7], nsim=4000, rng=k).summary_frame(0.95) for k in range(100)
    ]
    table = np.concatenate(runs)
    assert_allclose(table[:, 1::2].mean(axis=0), table[:, ::2].std(axis=0), rtol=0.3)
    exact = forecast.count_pmf(total=True).cumsum(axis=1).to_numpy()[0]
    drawn = forecast.count_quantiles([0.5, 0.99], total=True).to_numpy(int)[0]
    assert_allclose(exact[drawn], [0.5, 0.99], atol=6e-3)


@pytest.mark.slow
def test_a_panels_total_counts_every_unit():
    data = panel(keep=1.0)
    model = UnobservedComponentsProbit.from_formula(
        "y ~ 0 + (1 | firm)", data, level="llevel", time="year", unit="firm"
    )
    forecast = model.smooth([0.1, 0.5]).get_forecast(
        exog=pd.DataFrame({"firm": range(300), "year": 2006})
    )
    pmf = forecast.count_pmf(total=True)
    assert len(pmf) == 1
    assert (pmf @ pmf.columns).item() == pytest.approx(forecast.predicted_mean.sum(), rel=0.01)


def test_weights_are_matched_by_label_in_any_pandas_container(walk):
    forecast, loss = walk.get_forecast(2), pd.Series([100.0, 1.0], QUARTERS[[31, 30]])
    expected = forecast.total([1.0, 100.0], nsim=1000).mean()
    for weights in (loss, loss.to_frame()):
        assert_allclose(forecast.total(weights, nsim=1000).mean(), expected)
    with pytest.raises(DataError, match="labels of weights"):
        forecast.total(loss.to_frame().set_axis(["a", "b"]))


@pytest.mark.slow
def test_a_posteriors_total_counts_the_error_of_its_draws():
    rng = np.random.default_rng(0)
    events = rng.binomial(300, special.ndtr(rng.normal(-1.5, 0.3, 8)))
    model = UnobservedComponentsProbit(events, "llevel", trials=300)
    totals = [model.fit_bayes(nsim=100, rng=seed).get_forecast(3).total() for seed in range(16)]
    frames = np.array([each.summary_frame(0.9).iloc[-1] for each in totals])
    ratios = frames[:, ::2].std(axis=0, ddof=1) / frames[:, 1::2].mean(axis=0)
    # Sixteen seeds give a deviation to a fifth. Even picks of the draws make the errors cautious.
    assert (ratios < 1.6).all() and ratios.max() > 0.3
    assert_allclose(pickle.loads(pickle.dumps(totals[0])).mcse(), totals[0].mcse())


@pytest.mark.parametrize("value", [np.float32(0.1), 1.1 - 1, 0.3 - 0.2])
def test_an_assumed_value_is_at_its_limit_but_for_rounding(value):
    y = np.maximum(np.sin(np.arange(30) / 3), 0.1)
    res = DynamicProbit(y, kinds=Censored(lower=0.1)).smooth([0.1, 0.05])
    assert_allclose(res.forecast(2, given=[value, NAN]), res.forecast(2, given=[0.1, NAN]))


def test_an_assumption_may_spell_its_year_as_text():
    res = DynamicProbit(pd.Series(Y, range(1990, 2020))).smooth([VARIANCE])
    assert_allclose(res.forecast(2, given={"2020": 1}), res.forecast(2, given={2020: 1}))
