"""However times are spelt, the steps are the same, or the message says why not."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from ssprobit import DataError, DynamicProbit, UnobservedComponentsProbit, backtest

Y = np.random.default_rng(0).random(48) < 0.4
MONTHS = pd.date_range("1966-01-01", periods=48, freq="MS")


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
