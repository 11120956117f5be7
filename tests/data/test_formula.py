"""Formulas: their outcomes, transforms and splines, on the sample and on new rows."""

import pickle

import numpy as np
import pandas as pd
import patsy
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special

from cases import monthly, regression
from ssprobit import (
    DataError,
    DynamicProbit,
    MultivariateDynamicProbit,
    SpecificationWarning,
    backtest,
)
from ssprobit.data.labels import Labels
from ssprobit.data.sample import Sample

NAN = np.nan
DATA = monthly(48).assign(kind=list("abc") * 16)
EVENTS = np.random.default_rng(0).random(48) < 0.4
GRADES = np.random.default_rng(1).choice(["low", "mid", "high"], 48)
RNG = np.random.default_rng(0)
X, NOISE = RNG.normal(size=(2, 90))
Y, W = 1.0 * (X + NOISE > 0), [0.05, 0.02]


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


def test_levels_that_differ_in_case_give_a_warning():
    data = pd.DataFrame({"y": EVENTS, "grade": [*GRADES[:-1], "Low "]})
    with pytest.warns(SpecificationWarning, match="Low"):
        DynamicProbit.from_formula("y ~ grade", data)


def test_a_model_knows_its_formula():
    y, exog = regression(40)
    model = DynamicProbit.from_formula("y ~ x", exog.assign(y=y))
    assert pickle.loads(pickle.dumps(model.smooth([0.1, 0.1]))).model.formula == "y ~ x"
    plain = DynamicProbit(y)
    assert not hasattr(plain, "formula")
    plain.formula = "a subclass's own"
    assert plain.formula == "a subclass's own"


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
    res = DynamicProbit.from_formula("y ~ bs(x, df=4)", data, time_varying=[]).fit(correction=False)
    top = X.max()

    def design(rows):
        return res.model._call.formula.design(Sample({"exog": rows}, Labels(rows.index, True)))

    rows = design(pd.DataFrame({"y": np.nan, "x": top + np.array([-1e-5, 0, 1, 2])})).to_numpy()
    assert_allclose(np.diff(rows[1:], axis=0), [(rows[1] - rows[0]) / 1e-5] * 2, atol=1e-3)
    moved = (design(data.assign(x=X + step)).to_numpy() for step in (-1e-4, 1e-4))
    ends = [special.ndtr(x @ res.coefficients.params).mean() for x in moved]
    effect = np.ravel(res.get_margeff().margeff)[0]
    assert effect == pytest.approx((ends[1] - ends[0]) / 2e-4, rel=0.01)


def test_importing_a_spline_from_patsy_changes_nothing():
    data, formula = pd.DataFrame({"y": Y, "x": X}), "y ~ bs(x.shift(), df=4)"
    plain, imported = (
        DynamicProbit.from_formula(formula, data, time_varying=[], eval_env=names).fit()
        for names in ({}, {"bs": patsy.bs})
    )
    assert pickle.loads(pickle.dumps(imported)).llf == plain.llf < 0
    with pytest.warns(SpecificationWarning, match="missing in every row"):
        too_long = DynamicProbit.from_formula("y ~ x.shift(90)", data)
    with pytest.raises(DataError, match="No outcome enters"):
        too_long.fit()


def test_a_spline_of_a_lag_forecasts_from_the_last_value():
    data = pd.DataFrame({"y": Y, "x": X})
    by_hand = data.assign(lag=data["x"].shift())[1:]
    lagged, plain = (
        DynamicProbit.from_formula(f"y ~ bs({x}, df=4)", frame, time_varying=[], prior_cov=9).fit()
        for x, frame in (("x.shift()", data), ("lag", by_hand))
    )
    assert lagged.llf == pytest.approx(plain.llf)
    assert_allclose(lagged.forecast(), plain.forecast(exog={"lag": X[-1]}))
