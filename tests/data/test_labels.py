"""The labels of rows are checked, and continue into forecasts and new rows."""

import copy
import pickle

import numpy as np
import pandas as pd
import pyarrow
import pytest
from numpy.testing import assert_allclose

from cases import DriftingCoefficients, monthly, regression
from ssprobit import DataError, DynamicProbit, SpecificationWarning

DATA = monthly(48)
DAYS = pd.date_range("2020-01-05", periods=48)
QUARTERS = pd.period_range("2000Q1", periods=48, freq="Q")
W = [0.05, 0.02]
NAN = np.nan
CLEAN = [1, 0, NAN, 1]
FOUR_DAYS = pd.date_range("2020-01-01", periods=4)
SPELLINGS = {
    "iso": DAYS.strftime("%Y-%m-%d"),
    "day first": DAYS.strftime("%d/%m/%Y"),
    "month first": DAYS.strftime("%m/%d/%y"),
    "dotted": DAYS.strftime(" %d.%m.%Y %H:%M"),
    "named": DAYS.strftime("%d %b %Y"),
    "date objects": pd.Index(DAYS.date),
    "arrow dates": pd.Index(DAYS.date, dtype=pd.ArrowDtype(pyarrow.date32())),
    "arrow times": DAYS.astype("timestamp[us][pyarrow]"),
    "arrow integers": pd.Index(range(1960, 2008), dtype="int64[pyarrow]"),
    "year text": pd.Index(map(str, range(1960, 2008))),
    "months": DATA.index.astype(str),
    "month names": DATA.index.strftime("%b %Y"),
    "quarters": QUARTERS.astype(str),
    "spaced quarters": QUARTERS.strftime("Q%q %Y"),
    "year and quarter": pd.MultiIndex.from_arrays([QUARTERS.year, QUARTERS.quarter]),
    "year and month": pd.MultiIndex.from_arrays([DATA.index.year, DATA.index.month]),
}


@pytest.mark.parametrize("name", SPELLINGS)
def test_labels_continue_and_their_order_is_checked(name):
    index = SPELLINGS[name]
    y, x = DATA["y"].set_axis(index), DATA["x"].set_axis(index)
    whole, head = (
        DynamicProbit(y.iloc[:n], x.iloc[:n], prior_cov=3).smooth([0.1]) for n in (48, 30)
    )
    head = pickle.loads(pickle.dumps(head))
    assert head.forecast(18, exog=x.values[30:]).index.equals(whole.fittedvalues.index[30:])
    assert head.append(y.iloc[30:], x.iloc[30:]).llf == pytest.approx(whole.llf)
    assert whole.llf == pytest.approx(DynamicProbit(DATA.y, DATA.x, prior_cov=3).loglike([0.1]))
    assert len(whole.predict(whole.fittedvalues.index[40])) == 8
    assert len(whole.states.predicted) == 49
    with pytest.raises(DataError, match="descends"):
        DynamicProbit(y.iloc[::-1])
    with pytest.raises(DataError, match="continue the index"):
        head.append(y.iloc[5:30], x.iloc[5:30])


@pytest.mark.parametrize(
    ("labels", "message"),
    [
        (["01/02/2020", "01/03/2020", "01/04/2020"], "'01/02/2020', which may be 01 Feb"),
        (["2020Q1", "2020Q2", "Total"], "'Total'"),
        ([2001, 2002, "Total"], "'Total'"),
        (["2020-01-30", "2020-01-31", "2020-01-32"], "'2020-01-32'"),
        ([pd.Timestamp("2020-01-01"), pd.Timestamp("2020-01-02"), "Sum"], "'Sum'"),
    ],
)
def test_doubtful_labels_are_named(labels, message):
    with pytest.raises(DataError, match=message):
        DynamicProbit(pd.Series([0, 1, 1], labels))


@pytest.mark.parametrize("freq", ["QS", "QE", "QS-FEB", "MS"])
def test_a_quarter_is_a_calendar_quarter(freq):
    y = DATA["y"].set_axis(pd.date_range("2005-01-01", periods=48, freq=freq))
    res = DynamicProbit(y).smooth([0.1])
    assert res.forecast("2020Q4").index[-1].to_period("Q") == pd.Period("2020Q4")
    assert res.predict("2006Q2").index[0].to_period("Q") == pd.Period("2006Q2")


def series(values=(1, 0, 0, 1), index=FOUR_DAYS):
    return pd.Series(values, index, name="up")


REGULAR = {
    "days": pd.date_range("2020-01-01", periods=24),
    "inferred": pd.DatetimeIndex(pd.date_range("2020-01-01", periods=24, freq="MS").to_numpy()),
    "zone": pd.date_range("2020-03-15", periods=24, tz="Europe/Paris", name="day"),
    "hours": pd.date_range("2020-03-28 12:00", periods=24, freq="h", tz="Europe/Paris"),
    "periods": pd.period_range("2020Q1", periods=24, freq="Q"),
    "years": pd.Index(np.arange(1990, 2014)),
}


IRREGULAR = {
    "trading": pd.bdate_range("2020-01-01", periods=26).delete([3, 22]),
    "trading zone": pd.bdate_range("2020-01-01", periods=26, tz="Asia/Tokyo").delete([3, 22]),
    "years with gaps": pd.Index(np.delete(np.arange(1990, 2016), [3, 22])),
}


@pytest.mark.parametrize("name", [*REGULAR, *IRREGULAR])
def test_labels_survive(name):
    index = {**REGULAR, **IRREGULAR}[name]
    y, exog = regression(24, index=index)
    plain = DriftingCoefficients(y.to_numpy(), exog.to_numpy()).smooth(W)
    res = DriftingCoefficients(y.iloc[:20], exog.iloc[:20]).smooth(W)
    later = y.iloc[20:], exog.iloc[20:]
    assert res.states.smoothed.index.equals(index[:20])
    assert res.states.predicted.index[:20].equals(index[:20]) or "gaps" in name
    assert res.states.filtered_cov.index.get_level_values(1).unique().equals(index[:20])
    assert res.predict(index[5], index[8]).index.equals(index[5:9])
    assert res.filtering_distribution(index[5]).gamma.shape == (6,)
    assert res.forecast(4, exog=later[1]).index.equals(index[20:])
    assert res.forecast(index[23], exog=later[1]).index.equals(index[20:])
    assert res.predict(index[18], index[23], exog=later[1]).index.equals(index[18:])
    assert res.forecast(4, exog=later[1].to_numpy(), index=index[20:]).index.equals(index[20:])
    assert res.extend(*later).fittedvalues.index.equals(index[20:])
    appended = copy.deepcopy(res).append(*later)
    assert appended.states.smoothed.index.equals(index)
    assert_allclose(appended.fittedvalues, plain.fittedvalues)
    assert appended.plot_states().axes[0].lines[0].get_xdata().shape == (24,)

    unlabelled = res.forecast(4, exog=later[1].to_numpy())
    assert unlabelled.index.equals(index[20:] if name in REGULAR else pd.RangeIndex(20, 24))
    with pytest.raises(DataError, match="continue the index"):
        res.append(y.iloc[19:], exog.iloc[19:])
    with pytest.warns(SpecificationWarning, match="labels of exog are ignored"):
        assert res.forecast(4, exog=exog.iloc[:4]).index.equals(unlabelled.index)
    if name in IRREGULAR:
        with pytest.raises(DataError, match="need labels"):
            res.extend([1], [1, 0])


def test_a_declared_frequency_refuses_a_gap_and_an_inferred_one_yields():
    later = pd.Series([1], pd.DatetimeIndex(["2020-01-08"]))
    with pytest.raises(DataError, match="Fill a gap"):
        DynamicProbit(series()).smooth([0.1]).append(later)
    res = DynamicProbit(series(index=pd.DatetimeIndex(list(FOUR_DAYS)))).smooth([0.1])
    assert res.append(later).fittedvalues.index[-1] == later.index[0]


def test_dates_as_text_and_as_an_argument():
    res = DynamicProbit(CLEAN, dates=list(FOUR_DAYS), freq="D").smooth([0.1])
    assert len(res.predict("2020-01-02", "2020-01")) == 30
    with pytest.raises(KeyError, match="not a label"):
        res.predict("2019-12-01")
