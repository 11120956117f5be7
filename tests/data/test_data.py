import copy

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from cases import DriftingCoefficients, regression
from ssprobit import DataError, DynamicProbit, MultivariateDynamicProbit, SpecificationWarning

W = [0.05, 0.02]
NAN = np.nan
CLEAN = [1, 0, NAN, 1]


@pytest.mark.parametrize(
    "y",
    [
        CLEAN,
        [True, False, None, True],
        [1, -1, NAN, 1],
        pd.array([1, 0, None, 1], dtype="Int64"),
        pd.Series([True, False, pd.NA, True], dtype="boolean"),
        pd.Series([1, 0, None, 1], dtype="Float64"),
        pd.Categorical([1, 0, None, 1]),
        pd.Series(["yes", "no", None, "yes"], dtype="category"),
        pd.DataFrame({"y": CLEAN}),
        ["1", " 0", "", "1.0"],
        [" TRUE", "false ", NAN, "True"],
        pd.Series(["Yes ", " NO", None, "yes"], dtype="string"),
        np.array(["+1", "-1", "NA", "1"]),
        np.ma.array([1, 0, 7, 1], mask=[0, 0, 1, 0]),
    ],
    ids=lambda y: type(y).__name__,
)
def test_codings_of_the_outcome(y):
    before = copy.deepcopy(y)
    assert_array_equal(DynamicProbit(y).endog[:, 0], CLEAN)
    assert repr(y) == repr(before)


def test_other_labels_need_an_event():
    y = ["up", "down", None, " UP"]
    with pytest.raises(DataError, match="event="):
        DynamicProbit(y)
    with pytest.raises(DataError, match="'rise' is not a value"):
        DynamicProbit(y, event="rise")
    res = DynamicProbit(y, event="Up").smooth([0.1])
    assert_array_equal(res.append(["down"]).model.endog[:, 0], [*CLEAN, 0])
    with pytest.raises(DataError, match="'flat'"):
        res.append(["flat"])
    flipped = DynamicProbit([0, 1, NAN, 0], event=0).smooth([0.1])
    assert_array_equal(flipped.append([0]).model.endog[:, 0], [*CLEAN, 1])
    assert_array_equal(DynamicProbit([2, 1, NAN, 2], event=2).endog[:, 0], CLEAN)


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


DAYS = pd.date_range("2020-01-01", periods=4)


def series(values=(1, 0, 0, 1), index=DAYS):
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
        (series(), pd.DataFrame({"a": list("wxyz")}, DAYS), "'a' holds the text 'w' at row 0"),
        (series(), pd.DataFrame({"when": DAYS}, DAYS), "'when' holds dates"),
        (series(), pd.DataFrame({"a": [1, np.inf, 0, 0]}, DAYS), "'a' is infinite at row 1"),
        (
            series(),
            pd.DataFrame({"lag": [NAN, 1, 0, 0]}, DAYS),
            "'lag' is missing at row 0.*To skip",
        ),
        (series(), pd.DataFrame(np.ones((4, 2)), DAYS, ["a", "a"]), "two columns named 'a'"),
        (series(), pd.Series(1.0, DAYS.shift(1)), "not aligned: row 0"),
        (series(), np.ones(3), "4 rows and exog has 3"),
        (series(index=DAYS[::-1]), None, "descends .* at row 1"),
        (series(index=[2003, 2002, 2001, 2000]), None, "descends"),
        (series(index=DAYS[::-1].astype(str)), None, "descends"),
        (series(index=DAYS[[0, 1, 1, 2]]), None, "duplicated .* at row 2"),
        (series(index=DAYS[:3].insert(3, pd.NaT)), None, "no label at row 3"),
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
    res = DynamicProbit(series(index=pd.DatetimeIndex(list(DAYS)))).smooth([0.1])
    assert res.append(later).fittedvalues.index[-1] == later.index[0]


def test_dates_as_text_and_as_an_argument():
    res = DynamicProbit(CLEAN, dates=list(DAYS), freq="D").smooth([0.1])
    assert len(res.predict("2020-01-02", "2020-01")) == 30
    with pytest.raises(KeyError, match="not a label"):
        res.predict("2019-12-01")


class TestFormulas:
    @pytest.fixture
    def data(self):
        y, exog = regression(40, index=pd.period_range("2000Q1", periods=40, freq="Q"))
        kind = np.array(["a", "b", "c"])[np.arange(40) % 3]
        return pd.DataFrame({"y": y.mask(np.arange(40) == 7), "x": exog["x"] + 5, "kind": kind})

    def test_transforms_and_categories_carry_into_new_rows(self, data):
        def halve(x):
            return x / 2

        formula = "y ~ halve(center(x)) + C(kind)"
        res = DynamicProbit.from_formula(formula, data[:38], prior_cov=1).smooth([0.01] * 4)
        x = (data["x"] - data["x"][:38].mean()) / 2
        design = np.c_[np.ones(40), data["kind"] == "b", data["kind"] == "c", x]
        expected = DynamicProbit(data["y"], design, prior_cov=1).smooth([0.01] * 4).fittedvalues
        assert_allclose(res.fittedvalues, expected[:38])
        assert_allclose(res.forecast(1, exog=data[38:39].drop(columns="y")), expected[38:39])
        assert_allclose(res.extend(data["y"][38:], data[38:]).fittedvalues, expected[38:])
        assert_allclose(res.append(data[38:]).fittedvalues, expected)
        assert_allclose(res.apply(data).fittedvalues, expected)
        with pytest.raises(DataError, match="'d'"):
            res.forecast(1, exog={"x": 1.0, "kind": "d"})
        with pytest.raises(DataError, match=r"lacks the columns \['kind'\]"):
            res.forecast(1, exog={"x": 1.0})

    def test_missing_regressors(self, data):
        data.loc[data.index[7], "x"] = NAN
        model = DynamicProbit.from_formula("y ~ standardize(x)", data.convert_dtypes())
        assert np.isnan(model.exog[:, 1]).nonzero()[0].tolist() == [7]
        with pytest.raises(DataError, match=r"'standardize.x.' is missing at row 43 \(2010Q4"):
            model.smooth(W).append(data[:4].set_axis(data.index[:4] + 40).assign(x=[1, 1, 1, NAN]))
        lagged = DynamicProbit.from_formula("y ~ x.shift(1)", data).smooth(W)
        assert np.isnan(lagged.fittedvalues).to_numpy().nonzero()[0].tolist() == [0, 8]

    def test_outcomes(self, data):
        text = data.assign(y=data["y"].map({1: "won", 0: "lost"}))
        for model in (
            DynamicProbit.from_formula("y ~ 1", text, event="won"),
            DynamicProbit.from_formula("I(y > 0.5) ~ 1", data),
        ):
            assert_array_equal(model.endog[:, 0], data["y"])
            assert_allclose(
                model.smooth([0.1]).forecast(2), DynamicProbit(data["y"]).smooth([0.1]).forecast(2)
            )

    def test_several_outcomes(self, data):
        data = data.assign(z=data["x"] > 5)
        res = MultivariateDynamicProbit.from_formula("y + z ~ 1", data[:38]).smooth([*W, 0.3])
        expected = MultivariateDynamicProbit(data[["y", "z"]]).smooth([*W, 0.3])
        assert_allclose(res.append(data[38:]).fittedvalues, expected.fittedvalues)
        assert list(res.forecast(1)) == ["y", "z"]

    def test_dates_do_not_become_dummies(self, data):
        with pytest.raises(DataError, match="'day' holds dates"):
            DynamicProbit.from_formula("y ~ day", data.assign(day=data.index.to_timestamp()))
