"""The codings of binary, ordered and counted outcomes."""

import copy

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from ssprobit import DataError, DynamicProbit, OrderedDynamicProbit

NAN = np.nan
CLEAN = [1, 0, NAN, 1]
LEVELS = ["low", "mid", "high"]
GRADES = np.random.default_rng(1).choice(LEVELS, 48)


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


def test_counts_are_whole_but_for_rounding():
    events, trials = np.arange(48), 49
    rebuilt = events / trials * trials
    assert (rebuilt != events).any()
    assert_allclose(DynamicProbit(rebuilt, trials=trials).endog[:, 0], events, rtol=0, atol=0)
    with pytest.raises(DataError):
        DynamicProbit(events + 0.01, trials=trials)
