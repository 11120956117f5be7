"""However times and categories are spelt, the model is the same, or the message says why not."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose

from ssprobit import (
    DataError,
    DynamicProbit,
    OrderedDynamicProbit,
    SpecificationWarning,
    UnobservedComponentsProbit,
    backtest,
)

Y = np.random.default_rng(0).random(48) < 0.4
MONTHS = pd.date_range("1966-01-01", periods=48, freq="MS")
LEVELS = ["low", "mid", "high"]
GRADES = np.random.default_rng(1).choice(LEVELS, 48)


def llf(time, **options):
    return DynamicProbit(Y, time=time, **options).loglike([0.05])


@pytest.mark.parametrize(
    "time",
    [
        MONTHS.strftime("%Y%m").astype(int),
        MONTHS.strftime("%Y%m%d").astype(int),
        (MONTHS + pd.offsets.MonthEnd()).strftime("%Y%m%d").astype(float),
        (MONTHS + pd.offsets.MonthEnd()).strftime("%m/%d/%y"),
        MONTHS + pd.Timedelta("14D 9h"),
        MONTHS.tz_localize("America/New_York"),
        pd.date_range("2001", periods=48, freq="BME"),
        pd.date_range("2001", periods=48, freq="WOM-3FRI"),
        pd.date_range("2001-03-01 16:00", periods=48, freq="B", tz="Europe/London"),
        pd.period_range("2001", periods=48, freq="2M"),
    ],
)
def test_a_regular_calendar_has_even_steps(time):
    assert llf(time) == pytest.approx(llf(None), abs=1e-9)
    trend = UnobservedComponentsProbit(Y, level="lltrend", time=time)
    assert_allclose(trend.time_steps, 1)


@pytest.mark.parametrize(
    ("unit", "step"),
    [("MS", 1), ("ME", 1), ("M", 1), ("month", 1), ("QS", 1 / 3), ("YE", 1 / 12), ("6MS", 1 / 6)],
)
def test_a_unit_of_months_is_never_a_unit_of_the_clock(unit, step):
    assert_allclose(DynamicProbit(Y, time=MONTHS, time_unit=unit).time_steps[:-1], step)


def test_a_unit_that_may_be_minutes_is_refused():
    with pytest.raises(DataError, match="minutes or months"):
        llf(MONTHS, time_unit="1m")


def test_a_bad_time_is_reported_at_its_own_row():
    time = pd.Series(MONTHS[:12].repeat(4).strftime("%Y-%m-%d"))
    time[41] = "pending"
    with pytest.raises(DataError, match="41"):
        llf(time)


def test_a_backtest_starts_between_dates_and_takes_chosen_origins():
    model = DynamicProbit(Y, time=MONTHS)
    every = backtest(model, "1969-01-15", params=[0.05]).forecasts.set_index("origin")
    assert every.index[0] == MONTHS[36]
    for options in ({"start": MONTHS[37], "step": 4}, {"start": list(MONTHS[37::4])}):
        some = backtest(model, params=[0.05], **options).forecasts.set_index("origin")
        assert_allclose(some["probability"], every["probability"][::4], atol=1e-4)


def ordered_arrow():
    codes = pa.array([LEVELS.index(each) for each in GRADES], pa.int8())
    return pa.DictionaryArray.from_arrays(codes, LEVELS, ordered=True)


@pytest.mark.parametrize(
    "grades",
    [
        pd.CategoricalIndex(GRADES, LEVELS, ordered=True),
        pl.Series(GRADES, dtype=pl.Enum(LEVELS)),
        pa.table({"y": ordered_arrow()}),
        pd.Series(pd.arrays.ArrowExtensionArray(ordered_arrow())),
    ],
    ids=["index", "polars", "arrow", "pandas on arrow"],
)
def test_a_stated_order_survives_its_container(grades):
    model, clean = OrderedDynamicProbit(grades), OrderedDynamicProbit(GRADES, categories=LEVELS)
    assert list(model.categories) == LEVELS
    assert_allclose(model.endog, clean.endog)


def test_ordered_outcomes_take_blanks_and_spaces():
    model = OrderedDynamicProbit(["low", " mid", "", "high ", "NA"], categories=LEVELS)
    assert_allclose(model.endog[:, 0], [0, 1, np.nan, 2, np.nan])


def test_levels_that_differ_in_case_give_a_warning():
    data = pd.DataFrame({"y": Y, "grade": [*GRADES[:-1], "Low "]})
    with pytest.warns(SpecificationWarning, match="Low"):
        DynamicProbit.from_formula("y ~ grade", data)


def test_counts_are_whole_but_for_rounding():
    events, trials = np.arange(48), 49
    rebuilt = events / trials * trials
    assert (rebuilt != events).any()
    assert_allclose(DynamicProbit(rebuilt, trials=trials).endog[:, 0], events, rtol=0, atol=0)
    with pytest.raises(DataError):
        DynamicProbit(events + 0.01, trials=trials)
