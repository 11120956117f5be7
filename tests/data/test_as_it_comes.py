"""Tables and labels as people have them give the clean data's result."""

import pickle

import numpy as np
import pandas as pd
import polars
import pyarrow
import pytest
from numpy.testing import assert_allclose

from cases import monthly
from ssprobit import DataError, DynamicProbit, backtest

DATA = monthly(48).assign(kind=list("abc") * 16)
DAYS = pd.date_range("2020-01-05", periods=48)
QUARTERS = pd.period_range("2000Q1", periods=48, freq="Q")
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


FRAMES = {
    "polars": lambda frame: polars.DataFrame(frame.to_dict("list")),
    "arrow": lambda frame: pyarrow.Table.from_pandas(frame, preserve_index=False),
    "arrow-backed": lambda frame: (
        frame.reset_index(drop=True).convert_dtypes(dtype_backend="pyarrow").set_axis(frame.index)
    ),
}


@pytest.mark.parametrize("name", FRAMES)
def test_other_frames(name):
    data, convert = DATA.reset_index(drop=True).assign(day=DAYS), FRAMES[name]
    expected = DynamicProbit.from_formula("y ~ x + kind", data[:40], time_varying=[0]).smooth([0.1])
    for options in ({}, {"dates": "day"}):
        model = DynamicProbit.from_formula(
            "y ~ x + kind", convert(data[:40]), time_varying=[0], **options
        )
        res = pickle.loads(pickle.dumps(model.smooth([0.1])))
        new = convert(data[40:].iloc[:, ::-1].set_axis(DAYS[40:] if options else data.index[40:]))
        assert res.append(new).llf == pytest.approx(expected.append(data[40:]).llf)
        assert_allclose(res.forecast(8, exog=new), expected.forecast(8, exog=data[40:]))
    plain = DynamicProbit(convert(data)["y"], convert(data[["x", "w"]])).smooth([0.1, 0.1])
    assert_allclose(
        plain.forecast(
            8,
            exog=new.select(["w", "x"])
            if name != "arrow-backed"
            else new[["w", "x"]].reset_index(drop=True),
        ),
        plain.forecast(8, exog=data[["x", "w"]][40:].values),
    )
    with pytest.raises(DataError, match="descends"):
        DynamicProbit.from_formula("y ~ x", convert(data[::-1]), dates="day")


def test_formulas_take_what_statsmodels_takes():
    data = DATA.assign(move=np.where(DATA.y, "up", "down"), down=DATA.y == 0, **{"a b": DATA.y})
    expected = DynamicProbit.from_formula("y ~ x", data).loglike([0.1, 0.1])
    for left, options in [
        ("C(move)", {"event": "up"}),
        ("I(~down)", {}),
        ("Q('a b')", {}),
        ("data.y", {}),
    ]:
        model = DynamicProbit.from_formula(f"{left} ~ data.x", data, **options)
        assert model.loglike([0.1, 0.1]) == pytest.approx(expected)
    model = DynamicProbit.from_formula(
        "y ~ C(x.index.month) + f(x)", data, time_varying=[], eval_env={"f": np.sin}
    )
    rows = backtest(model, 44, refit_every=None).forecasts
    assert_allclose(rows["probability"], rows["static"], atol=0.05)
    with pytest.raises(DataError, match="name 'outcomes' is not defined"):
        outcomes = DATA.y.values  # noqa: F841
        DynamicProbit.from_formula("outcomes ~ x", data, eval_env=-1)


@pytest.mark.parametrize("terms", ["x", "np.abs(x)", "flag"])
def test_a_dirty_cell_is_named(terms):
    data = DATA.assign(flag=DATA.y).astype({"x": str, "flag": str})
    data.loc[data.index[7], "flag" if terms == "flag" else "x"] = "#N/A!"
    with pytest.raises(DataError, match=r"'#N/A!' at row 7"):
        DynamicProbit.from_formula(f"y ~ {terms}", data)
    with pytest.raises(DataError, match=r"'#N/A!' at row 7"):
        DynamicProbit(data.y, data["flag" if terms == "flag" else "x"])


@pytest.mark.parametrize(
    "column",
    [
        pd.cut(DATA.x, 3),
        pd.Series(pd.to_timedelta(np.arange(48) % 2, "D"), DATA.index).astype("category"),
        DATA.x.astype("float16"),
        DATA.x.astype("Sparse[float]"),
        DATA.kind.astype("string[pyarrow]"),
        (DATA.x > 0).astype("boolean"),
    ],
    ids=lambda column: str(column.dtype)[:9],
)
def test_whatever_saves_also_loads(column):
    res = DynamicProbit.from_formula("y ~ z", DATA.assign(z=column), time_varying=[]).fit()
    assert pickle.loads(pickle.dumps(res)).model.loglike() == pytest.approx(res.llf)


def test_predictions_effects_and_backtests_pickle():
    res = DynamicProbit(DATA.y, DATA.x).smooth([0.1])
    prediction = res.get_prediction(40, 48, information_set="smoothed", exog=[1.0])
    for each, read in [
        (prediction, lambda x: x.summary_frame()),
        (res.get_margeff(), lambda x: x.through_time()),
        (backtest(res.model, 44, params=[0.1]), lambda x: x.scores()),
    ]:
        assert b"ssprobit." not in (stream := pickle.dumps(each))
        assert read(pickle.loads(stream)).equals(read(each))


@pytest.mark.filterwarnings("ignore::FutureWarning", "ignore::RuntimeWarning")
@pytest.mark.parametrize(
    "index",
    [QUARTERS, DAYS.tz_localize("Asia/Tokyo"), SPELLINGS["year and month"]],
    ids=["periods", "zone", "levels"],
)
def test_arviz_takes_any_index(index, tmp_path):
    arviz = pytest.importorskip("arviz")
    data = DynamicProbit(DATA.y.set_axis(index)[:6]).smooth([0.1]).to_arviz(100, rng=0)
    assert len(arviz.summary(data)) == 6
    data.to_netcdf(tmp_path / "draws.nc")
