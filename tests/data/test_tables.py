"""Tables of any library and type give the clean data's result, or name what is wrong."""

import pickle

import numpy as np
import pandas as pd
import polars
import pyarrow
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from cases import monthly
from ssprobit import DataError, DynamicProbit

NAN = np.nan
CLEAN = [1, 0, NAN, 1]
FOUR_DAYS = pd.date_range("2020-01-01", periods=4)
DATA = monthly(48).assign(kind=list("abc") * 16)
DAYS = pd.date_range("2020-01-05", periods=48)


def test_mixed_regressors():
    exog = pd.DataFrame(
        {
            "flag": [True, False, True, True],
            "count": [3, 1, 2, 5],
            "nullable": pd.array([1, 2, None, 4], dtype="Int64"),
            "maybe": pd.array([True, False, None, False], dtype="boolean"),
            "boxed": np.array([0.5, 1, None, 2], dtype=object),
        }
    )
    clean = [[1, 3, 1, 1, 0.5], [0, 1, 2, 0, 1], [1, 2, NAN, NAN, NAN], [1, 5, 4, 0, 2]]
    res, expected = (DynamicProbit(CLEAN, x).smooth([0.1] * 5) for x in (exog, clean))
    assert_array_equal(res.smoothed_state, expected.smoothed_state)
    assert res.fittedvalues.isna().tolist() == [False, False, True, False]


def series(values=(1, 0, 0, 1), index=FOUR_DAYS):
    return pd.Series(values, index, name="up")


@pytest.mark.parametrize(
    ("endog", "exog", "message"),
    [
        (
            series([1, 0, 2, 1]),
            None,
            r"'up' must be binary, but row 2 \(2020-01-03.*third value, 2",
        ),
        ([0.5, 0, 1, 1], None, "row 0 holds a third value, 0.5"),
        ([0, 1, np.inf], None, "row 2"),
        ([0, 1, -1, 0], None, "row 2"),
        (["yes", "no", "maybe"], None, "row 2 .* 'maybe'"),
        (series(), pd.DataFrame({"a": list("wxyz")}, FOUR_DAYS), "'a' holds the text 'w' at row 0"),
        (series(), pd.DataFrame({"when": FOUR_DAYS}, FOUR_DAYS), "'when' holds dates"),
        (series(), pd.DataFrame({"a": [1, np.inf, 0, 0]}, FOUR_DAYS), "'a' is infinite at row 1"),
        (
            series(),
            pd.DataFrame({"lag": [NAN, 1, 0, 0]}, FOUR_DAYS),
            "'lag' is missing at row 0.*To skip",
        ),
        (series(), pd.DataFrame(np.ones((4, 2)), FOUR_DAYS, ["a", "a"]), "two columns named 'a'"),
        (series(), pd.Series(1.0, FOUR_DAYS.shift(1)), "not aligned: row 0"),
        (series(), np.ones(3), "4 rows and exog has 3"),
        (series(index=FOUR_DAYS[::-1]), None, "descends .* at row 1"),
        (series(index=[2003, 2002, 2001, 2000]), None, "descends"),
        (series(index=FOUR_DAYS[::-1].astype(str)), None, "descends"),
        (series(index=FOUR_DAYS[[0, 1, 1, 2]]), None, "duplicated .* at row 2"),
        (series(index=FOUR_DAYS[:3].insert(3, pd.NaT)), None, "no label at row 3"),
        ([], None, "no rows"),
        (series()[:0], pd.DataFrame({"a": []}), "no rows"),
    ],
)
def test_bad_data(endog, exog, message):
    with pytest.raises(DataError, match=message):
        DynamicProbit(endog, exog)


def test_rows_are_never_dropped():
    with pytest.raises(DataError, match="shift time"):
        DynamicProbit(CLEAN, missing="drop")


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


@pytest.mark.parametrize("terms", ["x", "np.abs(x)", "flag"])
def test_a_dirty_cell_is_named(terms):
    data = DATA.assign(flag=DATA.y).astype({"x": str, "flag": str})
    data.loc[data.index[7], "flag" if terms == "flag" else "x"] = "#N/A!"
    with pytest.raises(DataError, match=r"'#N/A!' at row 7"):
        DynamicProbit.from_formula(f"y ~ {terms}", data)
    with pytest.raises(DataError, match=r"'#N/A!' at row 7"):
        DynamicProbit(data.y, data["flag" if terms == "flag" else "x"])


def test_mappings_serve_wherever_tables_do():
    y, params = 1.0 * DATA["y"].to_numpy(), [0.02]
    ones, expected = np.ones(48), DynamicProbit(y).loglike(params)
    for name, values in (("weights", ones), ("trials", ones), ("offset", 0 * ones)):
        assert DynamicProbit({"y": y}, **{name: {"y": values}}).loglike(params) == pytest.approx(
            expected
        )
    by_label = DynamicProbit(dict(zip(DAYS, y, strict=True))).smooth(params)
    assert by_label.llf == pytest.approx(expected)
    assert by_label.forecast(1).index[0] == DAYS[-1] + DAYS.freq
