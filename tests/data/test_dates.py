"""A date is read in one way throughout a model, however it is spelt."""

import pickle
from datetime import date

import numpy as np
import pandas as pd
import pytest
from pandas.tseries import offsets

from ssprobit import DataError, DynamicProbit, backtest

RNG = np.random.default_rng(0)
X, NOISE = RNG.normal(size=(2, 90))
Y, W = 1.0 * (X + NOISE > 0), [0.02]
DAYS = pd.date_range("2015-01-01", periods=93)  # the sample ends on 31 March
SPELLINGS = ["%d/%m/%Y", "%m/%d/%Y", "%d.%m.%y", "%d-%b-%y", "%Y%m%d", int]
EARLY = pd.period_range("1580-01", periods=91, freq="M")
EARLY_DAYS = [date(each.year, each.month, 15) for each in EARLY]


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
    ("unit", "name"),
    [(None, "1 day"), ("12h", "12 hours"), ("QE", "3 months"), ("B", "1 business day")],
)
def test_the_summary_names_the_unit_of_time(unit, name):
    res = DynamicProbit(Y, time=DAYS[:90], time_unit=unit).smooth(W)
    assert f"Time Unit: {name} " in " ".join(str(res.summary()).split())
