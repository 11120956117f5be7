"""How often the 5% tests reject a true null. A fit that warns counts like any other.

python benchmarks/nulls.py [SAMPLES]
"""

import sys
import warnings
from multiprocessing import get_context

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from common import print_table
from ssprobit import Autoregressive, DynamicProbit

LEVEL = 0.05


def fit(formula, data, time_varying=(), **options):
    return DynamicProbit.from_formula(formula, data, time_varying=time_varying, **options).fit()


def series(rng, shock):
    x, idle = rng.normal(size=(2, 200))
    latent = -0.5 + 0.5 * x + lfilter([1], [1, -0.7], rng.normal(0, shock, 200))
    return pd.DataFrame({"x": x, "idle": idle, "y": latent + rng.normal(size=200) > 0})


def spells(rng):
    """400 units, each followed for ten periods or until its one event."""
    data = pd.DataFrame(rng.normal(size=(400, 6)).repeat(10, 0), columns=list("abcdef"))
    data["id"], data["t"] = np.arange(400).repeat(10), np.tile(np.arange(1, 11), 400)
    data["y"] = 1 * (-1.8 + 0.2 * data["a"] + rng.normal(size=4000) > 0)
    return data[data.groupby("id")["y"].cumsum() == data["y"]]


def panel(rng):
    unit, (x, idle) = np.arange(80).repeat(6), rng.normal(size=(2, 480))
    latent = -0.5 + 0.5 * x + rng.normal(size=80)[unit] + rng.normal(size=480)
    return pd.DataFrame({"id": unit, "x": x, "idle": idle, "y": latent > 0})


def pvalues(seed):
    warnings.simplefilter("ignore")
    rng, ar = np.random.default_rng(seed), {"components": [Autoregressive(1)]}
    plain, persistent, units = series(rng, 0.0), series(rng, 0.5), panel(rng)
    drifting, reverting = (fit("y ~ x", plain, ["x"], dynamics=x) for x in ("random_walk", "ar1"))
    frail = fit("y ~ a + b + c + d + e + f + np.log(t) + (1 | id)", spells(rng))
    intercepts = fit("y ~ x + (1 | id)", units)
    idle = fit("y ~ x + idle + (1 | id)", units)
    idle_in_series = fit("y ~ x + idle", persistent, **ar)

    def of_zero(res):
        return res.test_zero_variance()["pvalue"].iloc[-1]

    def of_ratio(large, small):
        try:
            return large.compare_lr_test(small)[1]
        except ValueError:  # the smaller model's likelihood is the higher
            return np.nan

    return {
        ("no drift", "`test_zero_variance`"): of_zero(drifting),
        ("no drift", "`compare_lr_test`"): of_ratio(drifting, fit("y ~ x", plain)),
        ("no AR(1) in a slope", "`test_zero_variance`"): of_zero(reverting),
        ("no autoregression", "`test_zero_variance`"): of_zero(fit("y ~ x", plain, **ar)),
        ("no frailty in single spells", "`test_zero_variance`"): of_zero(frail),
        ("no correlated random slope", "`compare_lr_test`"): of_ratio(
            fit("y ~ x + (1 + x | id)", units), intercepts
        ),
        ("an idle regressor in single spells", "Wald"): frail.coefficients.pvalues["b"],
        ("an idle regressor in a panel", "Wald"): idle.coefficients.pvalues["idle"],
        ("an idle regressor in a panel", "`compare_lr_test`"): of_ratio(idle, intercepts),
        ("an idle regressor beside an AR(1)", "Wald"): idle_in_series.coefficients.pvalues["idle"],
        ("an idle regressor beside an AR(1)", "`compare_lr_test`"): of_ratio(
            idle_in_series, fit("y ~ x", persistent, **ar)
        ),
    }


if __name__ == "__main__":
    with get_context("spawn").Pool() as pool:
        found = pd.DataFrame(pool.map(pvalues, range(*map(int, sys.argv[1:] or [400])), 5))
    print_table(
        ["the null", "test", "rejects", "gives no p-value"],
        [[*x, f"{(found[x] < LEVEL).mean():.1%}", f"{found[x].isna().mean():.1%}"] for x in found],
    )
