"""A row is its unit and its time, whatever the order, the gaps and the spelling."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from cases import allowing
from ssprobit import (
    BacktestWarning,
    DataError,
    DynamicProbit,
    RandomEffects,
    Seasonal,
    SpecificationError,
    SpecificationWarning,
    backtest,
)

PANEL = {"unit": "g", "time": "t", "time_varying": []}
YEARS = 14
# Each term, and the same for one unit's rows on the full grid.
TERMS = {
    "x{by}.shift(1)": lambda x: x.shift(1),
    "x{by}.diff(2)": lambda x: x.diff(2),
    "x{by}.shift(2).diff()": lambda x: x.shift(2).diff(),
    "x{by}.rolling(2).mean()": lambda x: x.rolling(2).mean(),
    "x{by}.shift().rolling(3, min_periods=2).max()": lambda x: x.shift().rolling(3, 2).max(),
    "x{by}.expanding(2).mean()": lambda x: x.expanding(2).mean(),
    "x{by}.ewm(span=3).mean().shift()": lambda x: x.ewm(span=3).mean().shift(),
    "np.exp(x){by}.pct_change().clip(upper=3)": lambda x: (np.exp(x.diff()) - 1).clip(upper=3),
    "I(x - x{by}.shift(1) / 2)": lambda x: x - x.shift(1) / 2,
    "(x > 0){by}.rolling(2).sum()": lambda x: (
        (x > 0).where(x.notna()).astype(float).rolling(2).sum()
    ),
}
GROUPINGS = ["", ".groupby(g)", ".groupby(by=g)", ".groupby([g])"]


def panel(units=12, seed=0, keep=1.0):
    rng = np.random.default_rng(seed)
    rows = pd.MultiIndex.from_product([range(units), 2000 + np.arange(YEARS)], names=["g", "t"])
    data = pd.DataFrame({"x": rng.normal(size=len(rows))}, rows).reset_index()
    signal = (
        data["x"] + data.groupby("g")["x"].shift().fillna(0) + rng.normal(size=units)[data["g"]]
    )
    data["y"] = 1.0 * (signal / 2 + rng.normal(size=len(data)) > 0)
    return data[rng.random(len(data)) < keep].sample(frac=1, random_state=seed)


def by_hand(data, column):
    """Add the column m, and leave out the outcomes that lack it."""
    wide = data.pivot(index="t", columns="g", values="x").reindex(range(2000, 2000 + YEARS))
    made = wide.apply(column).unstack()
    m = made.reindex(pd.MultiIndex.from_frame(data[["g", "t"]])).to_numpy()
    return data.assign(m=m, y=data["y"].where(~np.isnan(m)))


def static(formula, data, **options):
    return DynamicProbit.from_formula(formula, data, **(PANEL | options))


@given(
    st.sampled_from(list(TERMS)),
    st.sampled_from(GROUPINGS),
    st.integers(0, 1000),
    st.sampled_from([1.0, 0.85]),
    st.sampled_from([int, "Int64", str]),
)
@pytest.mark.slow
def test_any_spelling_of_a_lag_is_the_column_built_by_hand(term, by, seed, keep, kind):
    data = by_hand(raw := panel(seed=seed, keep=keep), TERMS[term])
    raw["g"] = data["g"] = (raw["g"] + 10**17).astype(kind)
    formula = "y ~ " + term.format(by=by).replace("(x > 0)", "I(x > 0)")
    is_old, last = raw["t"] < 2000 + YEARS - 2, 2000 + YEARS - 1
    ours, theirs = static(formula, raw[is_old]).fit(), static("y ~ m", data[is_old]).fit()
    assert_allclose(ours.coefficients.params, theirs.coefficients.params, atol=1e-4)
    is_known = data["m"][~is_old].notna()
    with allowing(SpecificationWarning, match="lack a regressor"):
        ahead = pickle.loads(pickle.dumps(ours)).forecast(exog=raw[~is_old])
    assert_allclose(ahead[is_known], theirs.forecast(exog=data[~is_old][is_known]), atol=1e-4)
    assert ahead[~is_known].isna().all()
    with allowing(BacktestWarning, SpecificationWarning):
        found, right = (
            backtest(static(*each), last).forecasts["probability"].dropna()
            for each in ((formula, raw), ("y ~ m", data))
        )
    assert len(right) > 4
    assert_allclose(found, right, atol=1e-4)


@pytest.mark.parametrize(
    "term",
    [
        "data.groupby('g').x.shift(1)",
        "data.groupby('g')['x'].shift(1)",
        "x.groupby(g).rolling(1).mean().reset_index(level=0, drop=True).shift(1)",
        "x.groupby(level=0).shift(1)",
        "center(x.shift(1))",
        "center(x).shift(1)",
        "I(x.cumsum().shift(1) - x.cumsum().shift(1) + x.shift(1))",
    ],
)
def test_other_spellings(term):
    data = panel(keep=0.85)
    right = static("y ~ m", by_hand(data, lambda x: x.shift())).fit().coefficients.params["m"]
    data = data.set_index(["g", "t"], drop=False)
    assert static(f"y ~ {term}", data).fit().coefficients.params.iloc[1] == pytest.approx(
        right, 1e-4
    )


def test_a_plain_lag_follows_the_one_grouping():
    data = panel(keep=0.85)
    ours = static("y ~ x.shift(1) + (1 | g)", data, unit=None).fit()
    assert ours.llf == pytest.approx(
        static("y ~ m + (1 | g)", by_hand(data, pd.Series.shift)).fit().llf
    )


def lag(x):
    return x.shift(1)


@pytest.mark.parametrize(
    ("term", "options", "message"),
    [
        ("lag(x)", {}, r"lag\(x\) depends on the order of the rows"),
        ("np.roll(x, 1)", {}, "depends on the order of the rows"),
        ("x.shift(1)", {"unit": None}, "several rows share a time"),
        ("x.groupby(g).shift(1)", {"time": None}, "Pass each row's time"),
        ("x.rolling('2D').mean()", {}, "counts units of time"),
        ("x.shift(1)", {"time_unit": 0.5}, "typically lie 2 of those apart"),
    ],
)
def test_what_cannot_be_placed_in_time_is_refused_by_name(term, options, message):
    data = panel().dropna().assign(y=lambda d: d["y"].where(np.arange(len(d)) > 0))
    with pytest.raises(SpecificationError, match=message):
        static(f"y ~ {term}", data, **options)


def test_statistics_of_the_sample_are_learnt_once():
    data = panel()
    old, new = data.query("t < 2013"), data.query("t == 2013")
    means = old.groupby("g")["x"].mean()

    def made(rows):
        return rows.assign(
            z=(rows["x"] - old["x"].mean()) / np.std(old["x"]), m=rows["g"].map(means)
        )

    ours = static("y ~ I((x - x.mean()) / np.std(x)) + x.groupby(g).transform('mean')", old).fit()
    right = static("y ~ z + m", made(old)).fit().forecast(exog=made(new))
    assert_allclose(ours.forecast(exog=new), right, atol=1e-6)
    assert_allclose(ours.forecast(exog=new[:1]), right[:1], atol=1e-6)
    with pytest.raises(SpecificationError, match="depends on the whole sample"):
        static("y ~ x.rank()", old).fit().forecast(exog=new)


def months(count=240, seed=0):
    rng, index = np.random.default_rng(seed), pd.period_range("1990-01", periods=count, freq="M")
    x = rng.normal(size=count)
    signal = np.sin(2 * np.pi * index.month / 12) + np.roll(x, 1)
    return pd.DataFrame({"x": x, "y": 1.0 * (signal + rng.normal(size=count) > 0)}, index)


@pytest.mark.parametrize(
    "dated",
    [lambda x: x, lambda x: x.to_timestamp(), lambda x: x.to_timestamp(how="end").normalize()],
)
def test_absent_months_are_missing_rows(dated):
    full = months()
    full = full.set_axis(dated(full.index))
    is_kept = (np.arange(240) % 17 != 5) | (np.arange(240) > 225)
    options = {
        "lags": 1,
        "components": [Seasonal(12, harmonics=1)],
        "time_varying": [],
        "prior_cov": 2.0,
    }
    holes, blanks = (
        DynamicProbit.from_formula("y ~ x.shift(1)", rows[:230], **options).smooth([0.01])
        for rows in (
            full[:230][is_kept[:230]],
            full[:230].where(pd.Series(is_kept, full.index), axis=0),
        )
    )
    assert holes.llf == pytest.approx(blanks.llf, abs=1e-3)
    new = full[230:233]
    right = blanks.forecast(3, exog=new)
    for found in (holes.forecast(exog=new), holes.forecast(3, exog={"x": new["x"].to_numpy()})):
        pd.testing.assert_series_equal(found, right, atol=2e-3, check_freq=False)
    assert_allclose(holes.forecast("2009-03"), right[:1], atol=2e-3)
    assert holes.append(new).llf == pytest.approx(blanks.append(new).llf, abs=1e-3)
    assert_allclose(blanks.forecast(exog=new[::-1]), right)


def test_trading_days_have_no_holes():
    days = pd.bdate_range("2020-01-01", periods=130).delete([20, 55, 90])
    data = months(127).set_axis(days)
    by_row = DynamicProbit.from_formula("y ~ x.shift(1)", data, lags=1, time_varying=[]).fit()
    timed = DynamicProbit.from_formula(
        "y ~ x.shift(1)", data.assign(t=days)[::-1], lags=1, time="t", time_varying=[]
    )
    assert timed.fit().llf == pytest.approx(by_row.llf)


@pytest.mark.parametrize(
    "options", [{"start": 2010}, {"dynamic": 2011}, {"start": 2005, "end": 2008}]
)
@pytest.mark.slow
def test_rows_in_any_order_are_picked_by_their_time(options):
    data = panel(keep=0.9)
    ours, right = (
        static("y ~ x + (1 | g)", x, lags=1).fit() for x in (data, data.sort_values("t"))
    )
    found, truth = (x.get_prediction(**options) for x in (ours, right))
    assert found.row_labels.equals(data.index[data.index.isin(truth.row_labels)])
    assert_allclose(
        found.summary_frame().loc[truth.row_labels, "mean"], truth.predicted_mean, atol=0.02
    )
    assert_allclose(found.predicted_mean, found.summary_frame()["mean"])
    assert ours.plot_predict(**options, by=data["g"] > 5).axes


def test_new_rows_are_picked_by_their_time():
    data = panel()
    res, new = static("y ~ x", data.query("t < 2011")).fit(), data.query("t >= 2011")
    assert res.forecast(2012, exog=new).index.equals(new.query("t <= 2012").index)
    assert len(res.predict(2010, 2011, exog=new)) == 24
    assert res.simulate(24, anchor=2009, rng=0).index.equals(data.query("t in [2009, 2010]").index)


@pytest.mark.parametrize(
    ("known", "new"),
    [(7, "007"), (7, "7.0"), ("007", 7), ("007", "7"), ("Acme", "acme "), (10**17 + 1, 1e17)],
)
def test_another_spelling_of_a_known_label_is_no_newcomer(known, new):
    data = panel()
    data["g"] = [known if each == 7 else type(known)(20 + each) for each in data["g"]]
    res = static("y ~ x + (1 | g)", data).smooth([0.5])
    with pytest.raises(DataError, match=r"two members|last digits"):
        res.forecast(exog=pd.DataFrame({"g": [new], "t": 2014, "x": 0.0}))


def test_times_as_spreadsheets_and_leagues_write_them():
    data = months(60)
    serial = (data.index.to_timestamp() - pd.Timestamp("1899-12-30")).days
    res, right = (
        DynamicProbit(data["y"].to_numpy(), time=x).smooth([0.1]) for x in (serial, data.index)
    )
    assert_allclose(res.forecast(time=[serial[-1] + 31]), right.forecast(time=["1995-01"]))
    seasons = [f"{year}-{(year + 1) % 100:02d}" for year in range(2000, 2012)]
    res = DynamicProbit(data["y"].to_numpy(), time=np.repeat(seasons, 5)).smooth([0.1])
    right = DynamicProbit(data["y"].to_numpy(), time=np.repeat(range(2000, 2012), 5)).smooth([0.1])
    assert_allclose(res.forecast(time=["2012-13"]), right.forecast(time=[2012]))
    assert_allclose(res.predict("2010-11"), right.predict(50))


def test_lme4s_spellings_are_the_components():
    data = panel(40).assign(
        r=lambda d: (d["t"] % 3).map(dict(enumerate("abc"))), h=lambda d: d["g"] % 4
    )
    apart = static("y ~ x + (1 | g) + (0 + x | g)", data)
    joint = static("y ~ x", data, components=[RandomEffects("g", ["x"], correlated=False)])
    assert apart.param_names == joint.param_names
    ours, right = (each.smooth([0.4, 0.2]) for each in (apart, joint))
    assert_allclose(ours.random_effects(), right.random_effects(), atol=1e-4)
    alone = static("y ~ x + (0 + x | g)", data).smooth([0.2])
    assert list(alone.random_effects()) == ["x mean", "x std dev", "rows"]
    assert_allclose(alone.llf, joint.loglike([0.0, 0.2]), atol=1e-4)
    assert "g.x" in str(alone.summary())
    counts = [
        len(static(f"y ~ {fixed} + ({own} | h:g)", data).param_names)
        for fixed in ("r", "0 + r")
        for own in ("r", "0 + r")
    ]
    assert counts == [6] * 4


def test_dropping_and_clusters_are_statsmodels():
    data = panel(30).astype({"g": float}).reset_index(drop=True)
    data.iloc[:5, data.columns.get_loc("x")] = np.nan
    data.iloc[5:9, data.columns.get_indexer(["y", "g"])] = np.nan
    kept = data.dropna()
    right = smf.probit("y ~ x", kept).fit(
        disp=0, cov_type="cluster", cov_kwds={"groups": kept["g"].astype(int)}
    )
    options = {"missing": "drop", "time_varying": []}
    res = DynamicProbit.from_formula("y ~ x", data, **options).fit(
        cov_type="cluster", cov_kwds={"groups": "g"}
    )
    assert res.nobs == right.nobs
    assert_allclose(res.coefficients.bse, right.bse, rtol=0.01)
    arrays = DynamicProbit(data["y"], data[["x"]].assign(const=1.0), **options).fit(
        cov_type="nonrobust"
    )
    assert arrays.llf == pytest.approx(right.llf, abs=1e-4)
    for other in ({"time_varying": None}, {"lags": 1}):
        with pytest.raises(DataError, match="would shift time"):
            DynamicProbit.from_formula("y ~ x", data, **(options | other))


def pairs(rows):
    return rows.set_axis(pd.MultiIndex.from_arrays([rows.index.year, rows.index.month]))


@pytest.mark.parametrize("dated", [lambda x: x, lambda x: x.to_timestamp(), pairs])
def test_another_sample_may_have_holes_that_the_first_lacked(dated):
    full = months()
    is_kept = pd.Series(np.arange(240) % 17 != 5, full.index)
    options = {"lags": 1, "components": [Seasonal(12, harmonics=1)], "time_varying": []}
    whole, holes, blanks = (
        DynamicProbit.from_formula("y ~ x.shift(1)", dated(x), prior_cov=2.0, **options).smooth(
            [0.01]
        )
        for x in (full, full[is_kept], full.where(is_kept, axis=0))
    )
    for found in (holes, whole.apply(dated(full[is_kept]))):
        assert found.llf == pytest.approx(blanks.llf, abs=1e-3)
        assert_allclose(found.forecast(1), blanks.forecast(1), atol=2e-3)


@pytest.mark.parametrize(
    "time",
    [
        lambda k: 1990 + k / 12,
        lambda k: 1500 + 2 * k,
        lambda k: 36526 + 7 * k,
        lambda k: 10 * (1950 + k // 4) + k % 4 + 1,
    ],
)
def test_a_series_keeps_to_its_own_grid(time):
    data = months().assign(t=time(np.arange(240)), m=lambda x: x["x"].shift(2))
    is_kept = np.arange(240) % 17 != 5
    data.loc[~np.roll(is_kept, 2), "m"] = np.nan
    found = DynamicProbit.from_formula("y ~ x.shift(2)", data[is_kept], time="t", time_varying=[])
    right = smf.probit("y ~ m", data[is_kept]).fit(disp=0)
    assert found.fit().llf == pytest.approx(right.llf, abs=1e-4)


def test_years_with_holes_are_times():
    data = months(120).set_axis(pd.period_range("1900", periods=120, freq="Y"))
    is_kept = pd.Series(np.arange(120) % 9 != 5, data.index)
    holes, blanks = (
        DynamicProbit.from_formula("y ~ x.shift(1)", rows, time_varying=[]).fit()
        for rows in (data[is_kept], data.where(is_kept, axis=0))
    )
    assert holes.llf == pytest.approx(blanks.llf)


def flag(test, lag):
    return (1.0 * test).where(lag.notna())


@pytest.mark.parametrize(
    ("term", "column"),
    [
        ("I(x.shift(1).gt(0))", lambda x: flag(x.shift() > 0, x.shift())),
        ("I(x.shift(1).between(0, 1))", lambda x: flag(x.shift().between(0, 1), x.shift())),
        (
            "I((x.diff() > 0).rolling(3).sum())",
            lambda x: flag(x.diff() > 0, x.diff()).rolling(3).sum(),
        ),
        ("I(x.diff() / x.diff().std())", lambda x: x.diff()),
        ("I(x.shift(1) - x.shift(1).mean())", lambda x: x.shift()),
    ],
)
def test_a_missing_lag_stays_missing_whatever_is_made_of_it(term, column):
    data = panel(30, keep=0.85)
    found = DynamicProbit.from_formula(f"y ~ {term}", data, **PANEL).fit()
    right = smf.probit("y ~ m", by_hand(data, column).dropna()).fit(disp=0)
    assert found.llf == pytest.approx(right.llf, abs=1e-4)


def test_the_lag_of_a_periods_mean():
    data = panel(30)
    means = data.groupby("t")["x"].mean().shift()
    right = smf.probit("y ~ m", data.assign(m=data["t"].map(means))).fit(disp=0)
    for term in ("{}.shift(1)", "x.shift(1).groupby(t).transform('mean')"):
        formula = "y ~ " + term.format("x.groupby(t).transform('mean')")
        found = DynamicProbit.from_formula(formula, data, **PANEL).fit()
        assert found.llf == pytest.approx(right.llf, abs=1e-4)


def test_labels_as_floats_are_known_or_refused():
    data = panel().assign(tenth=lambda x: x["g"] / 10, long=lambda x: x["g"] + 2**60)
    new = data[data["t"] == 2013].assign(t=2014)
    res = DynamicProbit.from_formula("y ~ x + (1 | tenth)", data, time="t", time_varying=[]).fit()
    assert_allclose(res.forecast(exog=new.astype({"tenth": "float32"})), res.forecast(exog=new))
    res = DynamicProbit.from_formula("y ~ x + (1 | long)", data, time="t", time_varying=[]).fit()
    with pytest.raises(DataError, match="as floats"):
        res.forecast(exog=new.astype({"long": float}))


def test_clusters_are_aligned_with_the_rows_that_are_kept():
    data = panel(30).assign(x=lambda x: x["x"].where(x["x"] < 1.5))
    model = DynamicProbit.from_formula("y ~ x", data.sort_index(), missing="drop", time_varying=[])
    named, given = (model.fit(cov_type="cluster", cov_kwds={"groups": x}) for x in ("g", data["g"]))
    assert_allclose(given.coefficients.bse, named.coefficients.bse)
