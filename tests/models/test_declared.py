"""A ready-made model reaches other rows by its equations, as a subclass does by its constructor."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import ssprobit
from ssprobit import Censored, backtest

N, KNOWN = 60, 52
rng = np.random.default_rng(0)
INDEX = pd.period_range("2000-01", periods=N, freq="M")
X = pd.DataFrame(
    {"const": 1.0, "year": 2000 + np.arange(N) / 12, "size": rng.lognormal(size=N)}, INDEX
)
Z = pd.DataFrame(np.sin(np.arange(N) / 5)[:, None] + rng.normal(size=(N, 2)), INDEX, ["a", "b"])
DAYS = pd.Series(np.cumsum(rng.integers(0, 3, N)) + 0.0, INDEX)
DAYS.iloc[KNOWN:] += 1
TEAMS = pd.Series(np.arange(N) % (3 + np.arange(N) // 18), INDEX)

CASES = {
    "lags": (
        "DynamicProbit",
        {"endog": Z["a"] > 0, "exog": X},
        {"lags": 2, "dynamics": "ar1", "time_varying": [0]},
    ),
    "panel": ("DynamicProbit", {"endog": Z["a"] > 0, "time": DAYS, "offset": X["size"] / 9}, {}),
    "tobit": (
        "UnobservedComponentsProbit",
        {"endog": Z["a"], "exog": X[["size"]]},
        {"level": "lltrend", "kinds": Censored(0)},
    ),
    "ordered": (
        "OrderedDynamicProbit",
        {"endog": Z["a"].round().clip(-1, 1), "exog": X},
        {"time_varying": [0]},
    ),
    "correlated": ("MultivariateDynamicProbit", {"endog": Z > 0}, {"lags": 1, "time_varying": [0]}),
    "factor": (
        "DynamicFactorProbit",
        {"endog": Z.assign(b=Z["b"] > 0), "exog": X},
        {"kinds": {"a": "continuous"}},
    ),
    "games": (
        "PairedComparisonProbit",
        {"endog": Z["a"] > 0, "first": TEAMS, "second": TEAMS + 1, "time": DAYS},
        {},
    ),
}


def rows(data, which):
    return {name: values.iloc[which] for name, values in data.items()}


def on_other_rows(head, whole, data):
    params, new = head.start_params, rows(data, slice(KNOWN, None))
    res, future = head.filter(params), {name: x for name, x in new.items() if name != "endog"}
    return [
        res.forecast(N - KNOWN, **future),
        res.extend(**new).fittedvalues,
        res.append(**new).llf,
        res.apply(**rows(data, slice(20, None))).llf,
        backtest(whole, whole.nperiods - 4, 2, params=params)
        .scores()["log_score"]
        .xs("model", level=-1),
    ]


@pytest.mark.filterwarnings("ignore:.*probabilities are poor")  # at start values, which fit badly
@pytest.mark.parametrize("case", CASES)
def test_equations_give_what_the_constructor_does_and_do_not_run_it(case, monkeypatch):
    name, data, settings = CASES[case]
    cls = getattr(ssprobit, name)
    subclass = type("Subclass", (cls,), {})
    ours, theirs = (
        [x(**rows(data, slice(k)), **settings) for k in (KNOWN, N)] for x in (cls, subclass)
    )
    expected = on_other_rows(*theirs, data)

    built, constructor = [], cls.__init__
    monkeypatch.setattr(
        cls, "__init__", lambda self, *a, **k: built.append(k) or constructor(self, *a, **k)
    )
    for found, reference in zip(on_other_rows(*ours, data), expected, strict=True):
        assert_allclose(found, reference, 1e-7, 1e-9)
    assert not [each for each in built if each.get("time_varying") != []]  # the static baseline's
