import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import special

from cases import assert_within, outcomes
from ssprobit import DynamicProbit, UnobservedComponentsProbit

RNG = np.random.default_rng(0)
DATA = pd.DataFrame(
    {
        "x": RNG.normal(1, 1, 1500),
        "flag": 1.0 * (RNG.random(1500) < 0.3),
        "kind": RNG.choice(list("abc"), 1500),
        "children": RNG.poisson(2, 1500),
        "year": np.linspace(1990, 2020, 1500),
    }
)
DATA["y"] = outcomes(
    DATA.eval("0.8*x - 0.4*x**2 + 0.8*x*flag + 0.2*children - 1") + (DATA.kind == "c"), 1
)


def test_a_variable_moves_through_its_formula():
    formula = "y ~ x * flag + I(x**2) + kind + np.log1p(children)"
    probit = smf.probit(formula, DATA).fit(disp=0)

    def change(name, low, high, width=1):
        ends = (probit.predict(DATA.assign(**{name: each})) for each in (high, low))
        return np.subtract(*ends).mean() / width

    res = DynamicProbit.from_formula(formula, DATA, time_varying=[]).fit()
    effects = res.get_margeff()
    assert effects.names == ["x", "flag", "kind[T.b]", "kind[T.c]", "children"]
    expected = [
        change("x", DATA.x - 1e-4, DATA.x + 1e-4, 2e-4),
        change("flag", 0, 1),
        change("kind", "a", "b"),
        change("kind", "a", "c"),
        change("children", DATA.children - 1e-4, DATA.children + 1e-4, 2e-4),
    ]
    assert_allclose(effects.margeff, expected, 1e-3)
    by_column = res.get_margeff(by="column", dummy=False)
    assert_allclose(by_column.margeff, probit.get_margeff().margeff, 1e-3)


@pytest.mark.parametrize("at", ["overall", "mean", "median"])
@pytest.mark.parametrize("as_parameters", [True, False])
def test_errors_and_counts_agree_with_probit(at, as_parameters):
    columns = ["x", "flag", "children", "year"]
    probit = smf.probit("y ~ " + " + ".join(columns), DATA).fit(disp=0)
    options = {"at": at, "dummy": False, "count": at != "median"}
    model = UnobservedComponentsProbit(
        DATA.y, True, exog=DATA[columns], mle_regression=as_parameters
    )
    effects, expected = model.fit().get_margeff(**options), probit.get_margeff(**options)
    assert_within(effects.margeff, expected.margeff, expected.margeff_se, sigmas=0.02)
    assert_allclose(effects.margeff_se, expected.margeff_se, rtol=0.01)


def test_a_level_and_a_coefficient_err_together():
    probit = smf.probit("y ~ x + year", DATA).fit(disp=0)
    expected = probit.get_margeff(at="mean", atexog={2: 2200.0})
    res = UnobservedComponentsProbit(DATA.y, True, exog=DATA[["x", "year"]]).fit()
    effects = res.get_margeff(at="mean", atexog={"year": 2200.0})
    assert effects.margeff_se[0] == pytest.approx(expected.margeff_se[0], rel=0.01)


@pytest.mark.parametrize("slope_is", ["a state", "a parameter"])
def test_a_rows_band_keeps_the_sign_of_a_clear_slope(slope_is):
    rng = np.random.default_rng(1)
    x = rng.normal(size=300)
    y = outcomes(2.5 * np.sin(np.arange(300) / 15) - x, 2)
    res = UnobservedComponentsProbit(
        y, "llevel", exog=x, mle_regression=slope_is != "a state"
    ).fit()
    assert res.coefficients.tvalues.iloc[0] < -4
    effects, known = (each.get_margeff() for each in (res, res.model.smooth(res.params)))
    assert (effects.through_time().droplevel(0, axis=1)["upper"] <= 0).all()
    assert effects.margeff_se > known.margeff_se


@pytest.mark.parametrize("at", ["overall", "mean", "median"])
def test_effects_count_every_trial(at):
    rng = np.random.default_rng(0)
    exog = sm.add_constant(x := rng.normal(size=60))
    trials = np.where(x > 0, 400, 5)
    events = rng.binomial(trials, special.ndtr(x - 1.5))
    single = np.concatenate([np.arange(n) < k for k, n in zip(events, trials, strict=True)])
    expected = sm.Probit(single * 1, exog.repeat(trials, axis=0)).fit(disp=0).get_margeff(at)
    res = DynamicProbit(events, exog, trials=trials, time_varying=[]).fit()
    assert_allclose(res.get_margeff(at).margeff, expected.margeff, rtol=0.01)
