"""A date, a limit and a weight of zero each mean one thing throughout a model."""

import pickle
from datetime import date

import numpy as np
import pandas as pd
import patsy
import pytest
from numpy.testing import assert_allclose
from pandas.tseries import offsets
from scipy import special

from ssprobit import (
    Censored,
    DataError,
    DynamicFactorProbit,
    DynamicProbit,
    OrderedDynamicProbit,
    SpecificationWarning,
    UnobservedComponentsProbit,
    backtest,
)

RNG = np.random.default_rng(0)
X, NOISE = RNG.normal(size=(2, 90))
Y, W = 1.0 * (X + NOISE > 0), [0.02]
DAYS = pd.date_range("2015-01-01", periods=93)  # the sample ends on 31 March
SPELLINGS = ["%d/%m/%Y", "%m/%d/%Y", "%d.%m.%y", "%d-%b-%y", "%Y%m%d", int]


def spelt(days, spelling):
    return days.strftime("%Y%m%d").astype(int) if spelling is int else days.strftime(spelling)


def built(labels, way):
    frame = pd.DataFrame({"y": Y, "when": labels})
    return {
        "index": lambda: DynamicProbit(pd.Series(Y, labels)),
        "dates": lambda: DynamicProbit(Y, dates=labels),
        "time": lambda: DynamicProbit(pd.Series(Y), time=labels),
        "formula index": lambda: DynamicProbit.from_formula("y ~ 1", frame.set_index("when")),
        "formula time": lambda: DynamicProbit.from_formula("y ~ 1", frame, time="when"),
    }[way]()


@pytest.mark.parametrize("way", ["index", "dates", "time", "formula index", "formula time"])
@pytest.mark.parametrize("spelling", SPELLINGS)
def test_later_labels_are_read_as_the_samples_were(spelling, way):
    labels = spelt(DAYS, spelling)
    model, march = built(labels[:90], way), labels.tolist()[60]  # 2 March, or else 3 February
    res = pickle.loads(pickle.dumps(model.smooth(W)))
    assert len(res.predict(start=march)) == 30
    assert res.predict(dynamic=march).iloc[60] == pytest.approx(res.predict().iloc[60], abs=1e-3)
    result = backtest(model, march, params=W)
    assert result.forecasts["target"][0] == DAYS[60]
    assert result.scores(pd.Series(0.5, labels[60:63]))["nobs"].iloc[0] == 3

    new, is_timed = labels[90:], "time" in way  # 1 to 3 April, which pandas would misread
    when = {"time": new} if is_timed else {}
    longer = res.append(pd.Series([1.0, 0.0, 1.0], None if is_timed else new), **when)
    assert longer.states.smoothed.index[-1] == DAYS[-1]
    assert len(longer.predict(start=new.tolist()[1])) == 2
    assert res.forecast(3, given={new.tolist()[1]: 1}, **when).iloc[1] == pytest.approx(1.0)
    if not is_timed:
        assert res.forecast(3, index=new, given={new.tolist()[1]: 1}).iloc[1] == pytest.approx(1.0)
        assert res.forecast(new.tolist()[-1]).index.equals(DAYS[90:])
        assert res.apply(pd.Series([1.0, 0.0, 1.0], new)).fittedvalues.index.equals(DAYS[90:])


def test_a_label_in_the_other_order_is_refused():
    res = built(spelt(DAYS[:90], "%d/%m/%Y"), "time").smooth(W)
    for call in (lambda: res.predict("03/25/2015"), lambda: res.forecast(time=["04/25/2015"])):
        with pytest.raises(DataError, match="day first"):
            call()


def test_two_digit_years_take_the_samples_century():
    months = pd.date_range("1942-07-15", periods=91, freq=pd.DateOffset(months=1))  # to 1950
    labels = np.where(np.arange(91) < 40, spelt(months, "%d/%m/%Y"), spelt(months, "%d/%m/%y"))
    res = built(labels[:90], "time").smooth(W)
    assert res.states.smoothed.index.equals(months[:90])
    assert len(res.predict(labels[88])) == 2
    assert res.forecast(time=labels[90:]).index[0] == months[90]


def test_row_numbers_are_not_dates():
    for index in (pd.RangeIndex(200001, 200011), pd.Index(range(190000, 190180, 2)).to_list()):
        y = pd.Series(Y[: len(index)], index)
        assert DynamicProbit(y).smooth(W).fittedvalues.index.equals(y.index)


@pytest.mark.parametrize(
    "freq",
    [
        offsets.CustomBusinessDay(holidays=["2023-01-16", "2023-02-20"]),
        offsets.CustomBusinessDay(weekmask="Sun Mon Tue Wed Thu"),
        offsets.CustomBusinessMonthEnd(holidays=["2023-03-31"]),
        pd.DateOffset(months=2),
        pd.DateOffset(days=3),
        offsets.Easter(),
        offsets.LastWeekOfMonth(weekday=0),
        *[
            "bh",
            "2B",
            "SMS",
            "WOM-3FRI",
            "BQE",
            "BYS",
            "2W-TUE",
            "RE-N-DEC-SAT",
            "90min",
        ],
    ],
    ids=str,
)
def test_any_frequency_is_a_unit_and_its_dates_are_even_steps(freq):
    times = pd.date_range("2023-01-02", periods=31, freq=freq)
    model = DynamicProbit(Y[:31], time=times)
    assert set(model.time_steps) == {1.0}
    gapped = DynamicProbit(Y[:29], time=pd.Series(times.delete(3)[:29]), time_unit=freq)
    assert list(gapped.time_steps[:5]) == [1, 1, 2, 1, 1]
    res = pickle.loads(pickle.dumps(gapped.smooth(W)))
    assert res.append([1], time=times[30:]).model.time_steps[-2] == 1


EARLY = pd.period_range("1580-01", periods=91, freq="M")
EARLY_DAYS = [date(each.year, each.month, 15) for each in EARLY]


@pytest.mark.parametrize("way", ["index", "time"])
@pytest.mark.parametrize(
    "labels",
    [
        EARLY,
        pd.Index(EARLY_DAYS),
        pd.DatetimeIndex(np.array(EARLY.astype(str), dtype="M8[s]")),
        pd.Index([str(each) for each in EARLY_DAYS]),
        pd.Index([f"15/{each.month}/{each.year}" for each in EARLY]),
        pd.Index([f"15 {each.strftime('%b')} {each.year}" for each in EARLY]),
        pd.Index([10_000 * each.year + 100 * each.month + 15 for each in EARLY]),
    ],
    ids=["periods", "date", "seconds", "iso", "day first", "named", "digits"],
)
def test_years_before_1678(labels, way):
    model = built(labels[:90], way)
    res, label = model.smooth(W), labels.tolist()[80]
    assert set(model.time_steps) == {1.0}
    assert res.states.smoothed.index[-1].year == 1587
    assert len(res.predict(label)) == len(backtest(model, label, params=W).forecasts) == 10
    assert len(res.predict("1587Q1")) == 6
    when = {"time": labels[90:]} if way == "time" else {}
    longer = res.append(pd.Series([1.0], None if when else labels[90:]), **when)
    assert "1587" in str(pickle.loads(pickle.dumps(longer)).summary())
    res.plot_predict().canvas.draw()
    if way == "index" and res.forecast().index[0] != 90:
        assert len(res.forecast("1587-09")) == 3


LATENT = np.sin(np.arange(90) / 8) + 0.3 * NOISE


@pytest.mark.parametrize("side, limit", [("lower", 0.1), ("upper", 0.7), ("lower", 0.0)])
def test_a_value_at_or_beyond_its_limit_says_only_that(side, limit):
    sign = 1 if side == "upper" else -1
    is_cut, models = sign * LATENT >= sign * limit, []
    exact, rounded = np.where(is_cut, limit, LATENT), float(np.float32(limit))
    for values, declared in [
        (exact, limit),
        (exact.astype("float32"), limit),
        (exact, np.full(90, rounded)),
        (np.where(is_cut, limit - sign * 3e-16, LATENT), limit),
        (np.where(is_cut, sign * 999999.0, LATENT), limit),
        (np.where(is_cut, sign * np.inf, LATENT), limit),
    ]:
        models.append(
            UnobservedComponentsProbit(values, "llevel", kinds=Censored(**{side: declared}))
        )
    first = models[0].smooth([0.1, 0.02])
    for model in models[1:]:
        assert_allclose(model.start_params, models[0].start_params, rtol=1e-4)
        assert model.loglike([0.1, 0.02]) == pytest.approx(first.llf, abs=1e-4)
    assert first.append([sign * np.inf]).llf == pytest.approx(first.append([limit]).llf)
    word = "Below" if side == "lower" else "Above"
    assert f"Censored {word}: {is_cut.sum()} " in " ".join(str(first.summary()).split())


def test_what_is_not_at_a_limit():
    big = DynamicProbit(1e7 + 0.01 + np.abs(LATENT), kinds=Censored(lower=1e7)).smooth([0.1, 0.1])
    assert "Censored Below: 0 " in " ".join(str(big.summary()).split())
    with pytest.raises(DataError, match="infinite at row 1"):
        DynamicProbit([0.5, np.inf], kinds=Censored(lower=0.0))
    with pytest.raises(DataError, match="not a flag"):
        DynamicProbit(LATENT, kinds=Censored(lower=LATENT < 0))
    with pytest.warns(SpecificationWarning, match="not a flag"):
        DynamicProbit(LATENT + 5, kinds=Censored(lower=1 * (LATENT < 0)))


def test_equal_limits_leave_a_row_no_news():
    stock = np.where(np.arange(90) == 30, 0.0, 1.0)
    sales = np.clip(LATENT, 0, stock)
    res = DynamicProbit(sales, kinds=Censored(0, stock)).smooth([0.1, 0.2])
    missing = DynamicProbit(np.where(stock, sales, np.nan), kinds=Censored(0, 1))
    assert res.llf == pytest.approx(missing.loglike([0.1, 0.2]))
    assert_allclose(res.get_forecast(upper=[0.0]).summary_frame(), 0.0, atol=1e-6)


def test_a_censored_series_beside_a_binary_one_is_counted():
    data = pd.DataFrame({"y": Y, "rate": np.maximum(LATENT, 0)})
    model = DynamicFactorProbit(data, kinds={"rate": Censored(lower=0)})
    text = " ".join(str(model.smooth(model.start_params).summary()).split())
    assert f"Censored Below: {(LATENT <= 0).sum()} " in text


@pytest.mark.parametrize(
    "cls, y, options",
    [
        (DynamicProbit, Y, {}),
        (DynamicProbit, Y, {"lags": 1}),
        (DynamicProbit, 3 * Y, {"trials": 5}),
        (DynamicProbit, LATENT, {"kinds": "continuous"}),
        (OrderedDynamicProbit, np.digitize(LATENT, [-0.3, 0.4]), {}),
        (UnobservedComponentsProbit, LATENT, {"level": "llevel", "kinds": Censored(lower=-0.5)}),
    ],
)
@pytest.mark.parametrize("code", [-999.0, np.inf])
def test_a_row_of_zero_weight_affects_nothing(cls, y, options, code):
    weights, found = 1.0 * (np.arange(90) % 7 != 3), []
    for outcome, regressor in ((np.nan, 0.0), (code, 1e6)):
        data = pd.DataFrame(
            {"y": np.where(weights, y, outcome), "x": np.where(weights, X, regressor)}
        )
        model = cls.from_formula("y ~ 0 + standardize(x)", data, weights=weights, **options)
        res = model.smooth(model.start_params)
        effects = res.get_margeff(nsim=50, by="column").margeff
        found.append(
            np.r_[model.start_params, res.llf, effects, np.ravel(res.forecast(exog=[1.0]))]
        )
    assert_allclose(*found, rtol=1e-6)


@pytest.mark.parametrize("spline", ["bs(x, df=4)", "cr(x, df=4)", "cc(x, df=4)"])
@pytest.mark.parametrize(("code", "weight"), [(-999.0, 0.0), (np.nan, 0.0), (np.nan, 1.0)])
def test_a_spline_is_that_of_the_rows_that_count(spline, code, weight):
    data = pd.DataFrame({"y": Y, "x": X, "w": 1.0})
    data.loc[5] = np.nan, code, weight
    model = DynamicProbit.from_formula(f"y ~ 0 + {spline}", data, weights="w", time_varying=[])
    expected = patsy.dmatrix(f"0 + {spline}", data.drop(5))
    assert_allclose(np.delete(model.exog, 5, axis=0), expected, atol=1e-12)


@pytest.mark.parametrize("spline", ["cr(x, df=4)", "bs(x, df=4, upper_bound=9)"])
def test_a_spline_reaches_a_held_out_row_where_it_can(spline):
    data = pd.DataFrame({"y": Y, "x": np.r_[X[:-1], 8.0], "w": np.r_[np.ones(89), 0.0]})
    model = DynamicProbit.from_formula(f"y ~ 0 + {spline}", data, weights="w", time_varying=[])
    learnt = patsy.dmatrix(f"0 + {spline}", data[:-1]).design_info
    assert_allclose(model.exog, patsy.dmatrix(learnt, data), atol=1e-12)


def test_a_b_spline_goes_on_straight_so_that_its_effect_can_be_found():
    data = pd.DataFrame({"y": Y, "x": X})
    res = DynamicProbit.from_formula("y ~ bs(x, df=4)", data, time_varying=[]).fit()
    top, design = X.max(), res.model._call.formula.design
    rows = design(pd.DataFrame({"y": np.nan, "x": top + np.array([-1e-5, 0, 1, 2])})).to_numpy()
    assert_allclose(np.diff(rows[1:], axis=0), [(rows[1] - rows[0]) / 1e-5] * 2, atol=1e-3)
    mean, cov = res.coefficients.params.to_numpy(), res.coefficients.cov_params().to_numpy()
    moved = (design(data.assign(x=X + step)).to_numpy() for step in (-1e-4, 1e-4))
    ends = [special.ndtr(x @ mean / np.sqrt(1 + (x @ cov * x).sum(axis=1))).mean() for x in moved]
    effect = np.ravel(res.get_margeff(by="variable").margeff)[0]
    assert effect == pytest.approx((ends[1] - ends[0]) / 2e-4, rel=0.01)


def test_importing_a_spline_from_patsy_changes_nothing():
    data, formula = pd.DataFrame({"y": Y, "x": X}), "y ~ bs(x.shift(), df=4)"
    plain, imported = (
        DynamicProbit.from_formula(formula, data, time_varying=[], eval_env=names).fit()
        for names in ({}, {"bs": patsy.bs})
    )
    assert pickle.loads(pickle.dumps(imported)).llf == plain.llf < 0
    with pytest.warns(SpecificationWarning, match="missing in every row"):
        DynamicProbit.from_formula("y ~ x.shift(90)", data)


def test_a_spline_of_a_lag_forecasts_from_the_last_value():
    data = pd.DataFrame({"y": Y, "x": X})
    by_hand = data.assign(lag=data["x"].shift())[1:]
    lagged, plain = (
        DynamicProbit.from_formula(f"y ~ bs({x}, df=4)", frame, time_varying=[], prior_cov=9).fit()
        for x, frame in (("x.shift()", data), ("lag", by_hand))
    )
    assert lagged.llf == pytest.approx(plain.llf)
    assert_allclose(lagged.forecast(), plain.forecast(exog={"lag": X[-1]}))


@pytest.mark.parametrize("spelling", ["%d/%m/%Y", int])
def test_new_rows_bring_the_column_of_dates(spelling):
    frame = pd.DataFrame({"y": Y, "x": X, "when": spelt(DAYS[:90], spelling)})
    res = DynamicProbit.from_formula("y ~ x", frame[:80], dates="when").smooth(2 * W)
    later = frame[85:88]
    assert res.forecast(3, exog=later).index.equals(DAYS[85:88])
    assert res.append(later).fittedvalues.index[-3:].equals(DAYS[85:88])
    assert res.apply(frame).fittedvalues.index.equals(DAYS[:90])
    with pytest.raises(DataError, match="must continue the index"):
        res.append(frame[79:80])
    with pytest.raises(ValueError, match="Unknown column for dates: 'When'"):
        DynamicProbit.from_formula("y ~ x", frame, dates="When")


def test_evenly_spaced_digits_are_dates_though_pandas_stores_a_range():
    january = pd.RangeIndex(20150101, 20150130, name="when")
    res = DynamicProbit(pd.Series(Y[:29], january)).smooth(W)
    assert res.forecast(4).index.equals(DAYS[29:33])
    more = res.append(pd.Series([1, 0], pd.RangeIndex(20150130, 20150132)))
    assert more.fittedvalues.index.equals(DAYS[:31])
    assert res.predict(20150120.0).index[0] == DAYS[19]


@pytest.mark.parametrize("spelling", ["{}m{}", "{}M{:02d}"])
def test_statas_and_the_imfs_months_are_looked_up(spelling):
    labels = [spelling.format(2015 + k // 12, k % 12 + 1) for k in range(24)]
    res = DynamicProbit(pd.Series(Y[:24], labels)).smooth(W)
    assert res.predict(labels[14]).index[0] == pd.Period("2016-03")
    assert len(res.forecast(spelling.format(2017, 2))) == 2


@pytest.mark.parametrize(
    ("column", "code"),
    [("x", 9999999999), ("x", -np.inf), ("g", "DK"), ("k", -9), ("c", "a"), ("n", -9)],
)
def test_a_code_among_the_regressors_of_a_row_of_zero_weight_affects_nothing(column, code):
    row = np.arange(90)
    frame = pd.DataFrame({"y": Y, "x": X, "w": 1 * (row % 7 > 0), "n": 1, "k": row % 3})
    frame["g"], frame["c"] = np.array(["x", "y"])[row % 2], np.array(["b", "c"])[row // 5 % 2]

    def fitted(data):
        data = data.astype({"c": "category"})
        options = {"weights": "w", "trials": "n", "time_varying": ["Intercept"]}
        res = DynamicProbit.from_formula("y ~ x + g + C(k) + c", data, **options).smooth(W)
        return np.r_[res.llf, res.coefficients.params, res.coefficients.bse]

    coded = frame.assign(**{column: frame[column].mask(frame["w"] == 0, code)})
    assert_allclose(fitted(coded), fitted(frame), rtol=1e-7)


def test_mappings_serve_wherever_tables_do():
    ones, expected = np.ones(90), DynamicProbit(Y).loglike(W)
    for name, values in (("weights", ones), ("trials", ones), ("offset", 0 * ones)):
        assert DynamicProbit({"y": Y}, **{name: {"y": values}}).loglike(W) == pytest.approx(
            expected
        )
    by_label = DynamicProbit(dict(zip(DAYS, Y, strict=False))).smooth(W)
    assert by_label.llf == pytest.approx(expected)
    assert by_label.forecast(1).index[0] == DAYS[90]


@pytest.mark.parametrize(
    ("unit", "name"),
    [(None, "1 day"), ("12h", "12 hours"), ("QE", "3 months"), ("B", "1 business day")],
)
def test_the_summary_names_the_unit_of_time(unit, name):
    res = DynamicProbit(Y, time=DAYS[:90], time_unit=unit).smooth(W)
    assert f"Time Unit: {name} " in " ".join(str(res.summary()).split())
