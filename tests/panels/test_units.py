"""Each unit's own lags, and a panel's forecasts."""

import itertools
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from panel_cases import panel, solved_by
from scipy import special

from cases import assert_within
from ssprobit import (
    DataError,
    DynamicProbit,
    OrderedDynamicProbit,
    RandomEffects,
    SpecificationError,
    SpecificationWarning,
    backtest,
)

STATIC = {"time": "year", "unit": "firm", "time_varying": []}


def lagged(data, lag=1, name="y"):
    earlier = data.assign(year=data["year"] + lag).set_index(["firm", "year"])[name]
    return earlier.reindex(pd.MultiIndex.from_frame(data[["firm", "year"]])).to_numpy()


def future(data, years, firms=None):
    firms = sorted(data["firm"].unique()) if firms is None else firms
    rows = pd.DataFrame(itertools.product(years, firms), columns=["year", "firm"])
    return rows.assign(x=np.sin(np.arange(len(rows))))


def test_a_lag_is_the_units_own_and_a_gap_makes_it_missing():
    data = panel(units=30, lag=1.0)
    made = data.assign(a=lagged(data), b=lagged(data, 2))
    made["y"] = made["y"].where(made[["a", "b"]].notna().all(axis=1))
    own = DynamicProbit.from_formula("y ~ x", data, lags=2, prior_cov=2.0, **STATIC).smooth()
    by_hand = DynamicProbit.from_formula("y ~ x + a + b", made, prior_cov=2.0, **STATIC).smooth()
    assert own.llf == pytest.approx(by_hand.llf)
    assert list(own.coefficients.params.index) == ["Intercept", "x", "y.L1", "y.L2"]
    assert_allclose(own.coefficients.params, by_hand.coefficients.params)


def test_wooldridge_and_mundlak_need_no_columns():
    data = panel(units=40, lag=1.0)
    in_order = data.sort_values("year").groupby("firm")
    later = data["x"].where(data["year"] > in_order["year"].transform("min").sort_index())
    made = data.assign(
        a=lagged(data),
        first=in_order["y"].transform("first"),
        mean=later.groupby(data["firm"]).transform("mean"),
    )
    made["y"] = made["y"].where(made["a"].notna())
    options = {"prior_cov": 2.0, **STATIC}
    own = DynamicProbit.from_formula(
        "y ~ x + (1 | firm)", data, lags=1, first_outcome=True, unit_means=["x"], **options
    ).smooth([0.5])
    by_hand = DynamicProbit.from_formula("y ~ x + a + first + mean + (1 | firm)", made, **options)
    assert list(own.coefficients.params.index[2:]) == ["y.L1", "y.first", "x.mean"]
    assert own.llf == pytest.approx(by_hand.loglike([0.5]))

    longer = own.append(future(data, [2006]).assign(y=1, x=50.0))
    assert_allclose(longer.model["design"][..., : len(data)], own.model["design"])
    doubled = own.apply(pd.concat([data, data.assign(firm=data["firm"] + "b")], ignore_index=True))
    design = doubled.model["design"]
    assert_allclose(design[..., len(data) :], design[..., : len(data)])


def test_two_rows_of_a_unit_in_a_period_are_named():
    data = panel()
    twice = pd.concat([data, data[3:4]], ignore_index=True)
    message = f"Rows 3 and {len(data)} .* {data['firm'][3]} at the time {data['year'][3]}"
    with pytest.raises(DataError, match=message):
        DynamicProbit.from_formula("y ~ x", twice, lags=1, **STATIC)


def test_lags_need_units_times_and_a_fitting_step():
    data = panel()
    with pytest.raises(DataError, match="unit="):
        DynamicProbit.from_formula("y ~ x", data, lags=1, time="year")
    with pytest.raises(SpecificationError, match="both unit= and time="):
        DynamicProbit.from_formula("y ~ x", data, lags=1, unit="firm")
    with pytest.raises(DataError, match="time_unit"):
        DynamicProbit.from_formula("y ~ x", data.assign(year=2 * data["year"]), lags=1, **STATIC)


def known(data, **options):
    """Coefficients that are known leave each firm its own one-dimensional integral."""
    prior = {"prior_mean": [-0.6, 0.5, 1.2], "prior_cov": 0.0, "lags": 1, "first_outcome": False}
    return DynamicProbit.from_formula("y ~ x + (1 | firm)", data, **prior, **STATIC, **options)


def enumerated(last, xs, mean, sd):
    """Return each step's probability, and that of an event so far, for a normal intercept."""
    effect, weights = np.polynomial.hermite_e.hermegauss(60)
    effect, weights = mean + sd * effect, weights / weights.sum()
    chance, calm, found, before = last + 0 * effect, 1.0, [], last
    for x in xs:
        low, high = (special.ndtr(-0.6 + 0.5 * x + 1.2 * lag + effect) for lag in (0, 1))
        chance = chance * high + (1 - chance) * low
        calm, before = calm * (1 - (high if before else low)), 0
        found.append([weights @ chance, 1 - weights @ calm])
    return np.array(found)


@pytest.mark.parametrize("way", ["unit", "period"])
def test_iterated_forecasts_match_enumeration(way):
    data = panel(keep=1, lag=1.0)
    new = future(data, [2006, 2007, 2008]).sample(frac=1, random_state=0)
    with solved_by(way):
        res = known(data).smooth([0.64], correction=False)
        forecast, effects = res.get_forecast(exog=new), res.random_effects()
        found = new.assign(
            p=forecast.predicted_mean, any=forecast.prob_any_event(), e=forecast.mcse
        )
        paths = res.simulate(len(new), anchor="end", exog=new, repetitions=20_000, rng=0)
    last = data.query("year == 2005").set_index("firm")["y"]
    for firm, rows in found.sort_values("year").groupby("firm"):
        truth = enumerated(last[firm], rows["x"], *effects.loc[firm, ["mean", "std dev"]])
        assert_within(rows["p"], truth[:, 0], rows["e"] + 1e-6)
        assert_within(rows["any"], truth[:, 1], 0.5 / 2**7.5)
        assert_within(paths.loc[rows.index].mean(axis=1), truth[:, 0], 0.5 / 20_000**0.5)
        assert rows["e"].iloc[0] == 0 < rows["e"].iloc[1] < 0.003


def test_outcomes_not_yet_announced_are_iterated_too():
    data = panel(keep=1, lag=1.0)
    is_late = (data["year"] == 2005) & (data["sector"] == 0)
    res = known(data.assign(y=data["y"].mask(is_late))).smooth([0.64])
    forecast = res.get_forecast(exog=future(data, [2006], ["f00"]))
    own = data.query("firm == 'f00'").set_index("year")
    effect = res.random_effects().loc["f00", ["mean", "std dev"]]
    truth = enumerated(own["y"][2004], [own["x"][2005], 0.0], *effect)[1, 0]
    assert_within(forecast.predicted_mean, truth, forecast.mcse)


def test_rows_without_a_lag_are_told_of():
    data = panel(keep=1)
    res = known(data).smooth([0.64])
    with pytest.warns(SpecificationWarning, match="1 of the 2 new rows.*unit new"):
        found = res.forecast(exog=future(data, [2006], ["f01", "new"]))
    assert found.isna().tolist() == [False, True]
    with pytest.raises(DataError, match="lack a regressor or a lag"):
        res.forecast(exog=future(data, [2008]))


@pytest.mark.parametrize("way", ["unit", "period"])
def test_a_newcomer_has_the_prior(way):
    data = panel()
    effects = [RandomEffects("firm", dynamics="random_walk")]
    model = DynamicProbit.from_formula("y ~ x", data, components=effects, **STATIC)
    with solved_by(way):
        res = model.smooth({"sigma2.entry.firm": 0.7, "sigma2.firm": 0.2})
        found = res.forecast(exog={"year": [2009, 2012], "firm": ["new"] * 2, "x": [1.0, 1.0]})
    signal = res.smoothed_state[:, -1].sum()
    variance = 1 + res.smoothed_state_cov[..., -1].sum() + np.array([0.7, 1.3])
    assert_allclose(found, special.ndtr(signal / variance**0.5), atol=1e-5)
    assert found.index.tolist() == [("new", 2009), ("new", 2012)]


@pytest.mark.slow
def test_joint_draws_carry_what_rows_share():
    """In a continuous panel the forecast's covariance is that of simulated values."""
    data = panel()
    model = DynamicProbit.from_formula(
        "z ~ x + (1 + x | firm) + (1 | sector)",
        data,
        time="year",
        kinds="continuous",
        components=[RandomEffects("firm", dynamics="ar1")],
    )
    new, covs = future(data, [2006, 2008], ["f00", "f03", "new"]).assign(sector=0), []
    for way in ("unit", "period"):
        with solved_by(way):
            res = model.smooth(model.start_params)
            draws = res.simulate(6, anchor="end", exog=new, repetitions=40_000, rng=0)
            assert_allclose(draws.std(axis=1), res.get_forecast(exog=new).se_mean, rtol=0.02)
        covs.append(np.corrcoef(draws))
    assert_within(*covs, (2 / 40_000) ** 0.5)


def test_an_ordered_panel_iterates_its_categories():
    data = panel(keep=1, units=20)
    res = OrderedDynamicProbit.from_formula("grade ~ x", data, lags=1, **STATIC).fit()
    new = future(data, [2006, 2007])
    forecast = res.get_forecast(exog=new)
    paths = res.simulate(len(new), anchor="end", exog=new, repetitions=20_000, rng=0).to_numpy()
    shares = np.transpose([(paths == k).mean(axis=1) for k in range(3)])
    assert_within(forecast.predicted_mean, shares, 0.004)
    either = np.transpose([((paths[:20] == k) | (paths[20:] == k)).mean(axis=1) for k in range(3)])
    assert_within(forecast.prob_any_event()[20:], either, 0.005)


def test_a_backtest_equals_forecasts_by_hand_and_sees_no_later_outcome():
    data = panel(units=15, periods=8, keep=1, lag=1.0).sort_values(["year", "firm"])

    def run(rows):
        return backtest(known(rows), 2005, horizons=2, params=[0.64]).forecasts

    table = run(data)
    past, ahead = data.query("year <= 2005"), data.query("year > 2005")
    by_hand = known(past).smooth([0.64]).get_forecast(exog=ahead.drop(columns="y"))
    own = table.query("origin == 2005")
    assert own["unit"].tolist() == ahead["firm"].tolist()
    assert_within(own["probability"], by_hand.predicted_mean.to_numpy(), 3 * by_hand.mcse + 1e-6)
    flipped = run(data.assign(y=data["y"].where(data["year"] <= 2005, 1 - data["y"])))
    assert_allclose(
        flipped.query("origin <= 2005")["probability"], table.query("origin <= 2005")["probability"]
    )


@pytest.mark.parametrize("way", ["unit", "period"])
@pytest.mark.filterwarnings("ignore:The model has no unit=")
def test_append_extend_and_files(way):
    data = panel(units=14).sort_values("year", ignore_index=True)
    data.loc[data.index[-3:], "firm"] = ["a", "b", "c"]
    past, later = data[:-17], data[-17:]
    options = {"time": "year", "prior_cov": 2.0, "time_varying": ["Intercept"]}
    whole, first = (
        DynamicProbit.from_formula("y ~ x + (1 | firm) + (1 | bank)", each, **options)
        for each in (data, past)
    )
    new, params = future(data, [2007]).assign(bank=1), [0.05, 0.6, 0.1]
    with solved_by(way):
        res, old = whole.smooth(params), first.smooth(params)
        res.fittedvalues  # noqa: B018
        saved = pickle.loads(pickle.dumps(res))
        for other in (old.append(later), old.extend(later), saved):
            assert_allclose(other.random_effects("firm"), res.random_effects("firm"), atol=1e-5)
            assert_allclose(other.forecast(exog=new), res.forecast(exog=new), atol=1e-5)
            assert_allclose(
                other.get_prediction().se_mean[-17:], res.get_prediction().se_mean[-17:], atol=1e-3
            )
        assert old.extend(later).llf == pytest.approx(
            res.llf_obs.sum() - old.llf_obs.sum(), abs=1e-3
        )
        forecast = res.get_forecast(exog=new)
        assert_allclose(
            pickle.loads(pickle.dumps(forecast)).prob_any_event(), forecast.prob_any_event()
        )


def dated(data, days):
    return data.assign(year=pd.to_datetime(days)[data["year"] - 2000])


@pytest.mark.parametrize("calendar", ["trading days", "a stray date", "interviews"])
def test_a_gap_of_nearly_one_unit_is_one_lag(calendar):
    data, options = panel(units=30, lag=1.0), {}
    other = dated(data, [f"{year}-12-31" for year in range(2000, 2006)])
    if calendar == "trading days":
        ends = "01-29", "02-26", "03-31", "04-30", "05-28", "06-30"
        other = dated(data, [f"2021-{day}" for day in ends])
    elif calendar == "a stray date":
        other.loc[0, "year"] -= pd.Timedelta("1D")
    else:
        other["year"] += pd.to_timedelta(np.random.default_rng(0).integers(80, size=len(data)), "D")
        options = {"time_unit": "365D"}
    found = DynamicProbit.from_formula("y ~ x", other, lags=2, **STATIC, **options).smooth()
    expected = DynamicProbit.from_formula("y ~ x", data, lags=2, **STATIC).smooth()
    assert found.llf == pytest.approx(expected.llf)


def test_lags_that_uneven_gaps_lose_are_warned_of():
    data = panel(units=30)
    late = data.assign(year=data["year"] + 0.5 * (data["year"] > 2002))
    with pytest.warns(SpecificationWarning, match="lack a lag because of an uneven gap"):
        DynamicProbit.from_formula("y ~ x", late, lags=1, **STATIC)
    waves = dated(data, [f"{year}-12-31" for year in range(2000, 2006)])
    with pytest.raises(DataError, match=r"\(6 months\), and a unit's rows typically lie 2 "):
        DynamicProbit.from_formula("y ~ x", waves, lags=1, time_unit="6MS", **STATIC)


def test_a_units_rows_within_one_unit_of_time_keep_their_exact_lags():
    hours = pd.DataFrame({"year": [0.0, 0.1, 0.9, 1.0, 1.2], "firm": "a", "y": [1, 0, 0, 1, 1]})
    with pytest.warns(SpecificationWarning, match="3 rows.* lack a lag"):
        model = DynamicProbit.from_formula("y ~ 1", hours, lags=1, **STATIC)
    assert_allclose(model["design"][0, 1], [np.nan, np.nan, np.nan, 1, np.nan])


def test_units_without_time_cannot_drift():
    with pytest.raises(SpecificationError, match="drift from one row"):
        DynamicProbit.from_formula("y ~ x", panel(), unit="firm", time_varying=["Intercept"])


def test_effects_that_the_data_cannot_show_are_named():
    data = panel(units=30)
    fixed = data.assign(y=data["sector"] > 0)
    with pytest.raises(SpecificationError, match="no member whose outcome ever changes"):
        DynamicProbit.from_formula("y ~ x + (1 | firm)", fixed, time_varying=[]).fit()
