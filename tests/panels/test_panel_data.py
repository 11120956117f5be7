"""How a panel's units, times and lags are read from a formula and an index."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from panel_cases import panel

from ssprobit import DynamicProbit, SpecificationError, SpecificationWarning

STILL = {"time_varying": []}
TIMED = {"time": "year", "unit": "firm", **STILL}


def test_a_regressor_is_lagged_within_its_unit_and_forecast():
    data, formula = panel(keep=1.0).sort_values("year"), "y ~ x.groupby(firm).shift(1)"
    made = data.assign(before=data.groupby("firm")["x"].shift(1))
    own = DynamicProbit.from_formula(formula, data, prior_cov=2.0, **TIMED).smooth()
    by_hand = DynamicProbit.from_formula("y ~ before", made.dropna(), prior_cov=2.0, **TIMED)
    last = data[data["year"] == 2005].assign(year=2006)
    expected = by_hand.smooth().forecast(exog=last.assign(before=last["x"]))
    assert_allclose(own.forecast(exog=last.drop(columns="x")), expected, atol=1e-5)
    newest_first = DynamicProbit.from_formula(formula, data[::-1], prior_cov=2.0, **TIMED)
    assert newest_first.smooth().llf == pytest.approx(own.llf)


def test_without_time_the_index_only_names_the_rows():
    data, formula = panel(), "y ~ x + (1 | firm)"
    plain = DynamicProbit.from_formula(formula, data, **STILL).smooth([0.5])
    for other in (data.sample(frac=1, random_state=0), data.set_index("firm")):
        res = DynamicProbit.from_formula(formula, other, **STILL).smooth([0.5])
        assert res.llf == pytest.approx(plain.llf)
        assert res.fittedvalues.index.equals(other.index)
        assert res.forecast(exog=other[:3]).index.equals(other.index[:3])
        assert res.append(other[:3]).nobs == len(data) + 3


def test_levels_of_the_index_serve_as_unit_and_time():
    data, formula = panel(), "y ~ x + (1 | firm)"
    plain, indexed = (
        DynamicProbit.from_formula(formula, each, **TIMED).smooth([0.5])
        for each in (data, data.set_index(["firm", "year"]))
    )
    new = data[data["year"] == 2005].assign(year=2006)
    assert_allclose(
        indexed.forecast(exog=new.set_index(["firm", "year"])), plain.forecast(exog=new)
    )


def test_a_regressor_that_is_its_own_unit_mean_is_refused():
    with pytest.raises(SpecificationError, match="constant within"):
        DynamicProbit.from_formula("y ~ sector", panel(), unit_means=["sector"], **TIMED)


def test_any_event_is_each_members_own_unless_there_are_several_groupings():
    new = pd.DataFrame({"firm": ["f00", "f01"], "bank": 0, "year": 2006})
    res = DynamicProbit.from_formula("y ~ (1 | firm)", panel(), time="year", **STILL).smooth([0.5])
    forecast = res.get_forecast(exog=new)
    np.testing.assert_allclose(forecast.prob_any_event(), forecast.predicted_mean, atol=0.01)
    crossed = DynamicProbit.from_formula(
        "y ~ (1 | firm) + (1 | bank)", panel(), time="year", **STILL
    )
    with pytest.warns(SpecificationWarning, match="no unit="):
        crossed.smooth([0.5, 0.1]).get_forecast(exog=new).prob_any_event()
