"""Time the public calls against K, statsmodels' Gaussian `ssm.smooth()` in the same run.

    python benchmarks/speed.py [cac40_2018.csv]

Without the file, a simulated series of the same size stands in for the CAC40 data.
"""

import sys
import warnings
from functools import partial

import numpy as np
import pandas as pd

from common import (
    against,
    best_times,
    cac40,
    gaussian_pass,
    peak_memory,
    print_table,
    random_walk,
    reverting,
)
from ssprobit import (
    DynamicFactorProbit,
    DynamicProbit,
    OrderedDynamicProbit,
    SSProbitWarning,
    backtest,
)

METHODS = ("ep", "pfm", "mf")


def smoothers(model, params):
    return {name: lambda x=name: model.smooth(params, x).smoothed_state for name in METHODS}


def against_gaussian(n, p, repeats):
    model, params, _ = random_walk(n, p)
    calls = {name.upper(): call for name, call in smoothers(model, params).items()}
    if n == 100_000:
        calls["EP with covariances"] = lambda: model.smooth(params).smoothed_state_cov
        calls["EP filter"] = partial(model.filter, params)
        calls["EP filter, AR(1)"] = partial(DynamicProbit.filter, *reverting(n))
    named = {f"{name}, n = {n:,}, p = {p}": call for name, call in calls.items()}
    if n == 100_000:
        wide, variances, _ = random_walk(5000, 50)
        work = "a likelihood, n = 5,000, p = 50 (K as above)"
        named[work] = partial(wide.loglike, variances)
    return against(gaussian_pass(model, params), named, repeats)


def everyday(path):
    model, params = cac40(path) if path else random_walk(241, 2)[:2]
    name, unit = "CAC40" if path else "a stand-in for CAC40", gaussian_pass(model, params)
    yield from against(unit, {f"`fit()` with errors, {name}": lambda: model.fit().bse}, 31)
    bayes = {f"`fit_bayes()` and its states, {name}": lambda: model.fit_bayes(rng=0).smoothed_state}
    yield from against(unit, bayes, 5)

    long = random_walk(800, 2, variance=0.001)[0]
    data = pd.DataFrame({"y": long.endog[:, 0], "x": long.exog[:, 1]})
    rolling = partial(backtest, DynamicProbit.from_formula("y ~ x", data), 550, 3, params=params)
    times = best_times({"K": unit, "all": rolling}, 7)
    work, each = "a backtest origin, 800 rows, three horizons (K at n = 241)", times["all"] / 250
    yield [work, f"{each:.3g} s", f"{each / times['K']:.3g} K"]

    model, params, _ = random_walk(10_000, 2)
    chains = partial(model.smooth, params, "mcmc", rng=0)
    work = f"MCMC, n = 10,000, p = 2, median ESS {np.median(chains().smoother_results.ess):.0f}"
    yield from against(gaussian_pass(model, params), {work: chains}, 2)


def ordered(n, categories):
    rng = np.random.default_rng(0)
    exog = np.c_[np.ones(n), rng.normal(size=n)]
    latent = np.sin(np.arange(n) / 50) + exog[:, 1] + rng.normal(size=n)
    return OrderedDynamicProbit(pd.qcut(latent, categories, labels=False), exog, time_varying=[0])


def row_by_row(res, outcomes):
    for y in outcomes:
        res = res.extend([y], exog=[[1.0, 0.5]])
    return res.filtered_state


def categories():
    updates = {}
    for n in (1000, 16_000):
        res = ordered(n, 3).filter([0.01, 1.0]).extend([0], exog=[[1.0, 0.0]])
        updates[n] = partial(row_by_row, res, np.random.default_rng(0).integers(3, size=128))
    short, long = (each / 128 for each in best_times(updates, 5).values())
    yield growth("`extend`, ordered, mean of 128, after 16,000 rows over 1,000", short, long)
    fit = {"`fit()`, 30 ordered categories, n = 1,000 (K at n = 241)": ordered(1000, 30).fit}
    yield from against(gaussian_pass(*random_walk(241, 2)[:2]), fit, 3)


def correction():
    for p in (1, 2, 5):
        model = random_walk(2000, p)[0]
        times = best_times({x: partial(model.fit, correction=x) for x in (False, True)}, 5)
        yield growth(f"`fit()`, n = 2,000, p = {p}, corrected over not", times[False], times[True])


def growth(work, small, large):
    return [work, f"{large:.3g} s", f"{large / small:.3g} times"]


def scaling():
    for kind, build in (("AR(1)", reverting), ("random walk", lambda n: random_walk(n, 2)[:2])):
        small, large = (smoothers(*build(n)) for n in (100_000, 1_000_000))
        for name in METHODS:
            times = best_times({"small": small[name], "large": large[name]}, 3)
            work = f"{name.upper()}, {kind}, n = 1,000,000 over 100,000"
            yield growth(work, times["small"], times["large"])
    for name in METHODS:
        peak = peak_memory(large[name])
        work = f"{name.upper()}, memory, n = 1,000,000 over 100,000"
        yield [work, f"{peak:.0f} MB", f"{peak / peak_memory(small[name]):.3g} times"]


def many_series():
    calls = {}
    for m in (20, 200):
        empty = DynamicFactorProbit(np.full((1000, m), np.nan), k_factors=2)
        loadings = np.random.default_rng(0).normal(0, 0.5, 2 * m - 1)
        params = np.r_[np.zeros(m), loadings, 0.8, 0, 0, 0.6]
        model = empty.clone(empty.simulate(params, rng=0))
        calls.update({(name.upper(), m): call for name, call in smoothers(model, params).items()})
        calls["EP filter", m] = partial(model.filter, params)
    times = best_times(calls, 9)
    for name in ("EP", "PFM", "MF", "EP filter"):
        work = f"{name}, two factors, n = 1,000, m = 200 over 20"
        yield growth(work, times[name, 20], times[name, 200])


if __name__ == "__main__":
    warnings.simplefilter("ignore", SSProbitWarning)  # the long random walks saturate
    rows = [
        *against_gaussian(100_000, 2, 11),
        *against_gaussian(10_000, 20, 5),
        *against_gaussian(241, 2, 201),
        *everyday(sys.argv[1] if len(sys.argv) > 1 else None),
        *categories(),
        *correction(),
        *scaling(),
        *many_series(),
    ]
    print_table(["work", "cost", "ratio"], rows)
