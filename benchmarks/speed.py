"""Time the public calls against statsmodels' Gaussian `ssm.smooth()` in the same run.

    python benchmarks/speed.py [cac40_2018.csv]

Without the file, a simulated series of the same size stands in for the CAC40 data.
"""

import sys
import warnings
from functools import partial

import numpy as np
import pandas as pd

from common import (
    backtest_of_250_origins,
    best_times,
    cac40,
    gaussian_pass,
    peak_memory,
    print_table,
    random_walk,
    reverting,
    seconds,
    two_digits,
)
from ssprobit import (
    DynamicFactorProbit,
    DynamicProbit,
    OrderedDynamicProbit,
    SSProbitWarning,
)

METHODS = ("ep", "pfm", "mf")


def smoothers(model, params):
    return {
        f"{name.upper()} smoother": lambda x=name: model.smooth(params, x).smoothed_state
        for name in METHODS
    }


def beside_gaussian(model, params, calls, repeats, pieces=1):
    """Yield a row for each call, or for one of its `pieces`, timed in turn with statsmodels."""
    times = best_times({"gaussian": gaussian_pass(model, params), **calls}, repeats)
    for name in calls:
        own, size = times[name] / pieces, [f"{model.nobs:,}", model.k_states]
        ratio = two_digits(own / times["gaussian"])
        yield [name, *size, seconds(own), seconds(times["gaussian"]), ratio]


def at_given_parameters():
    model, params, _ = random_walk(100_000, 2)
    calls = {
        **smoothers(model, params),
        "EP smoother, with covariances": lambda: model.smooth(params).smoothed_state_cov,
        "EP filter, random walks": partial(model.filter, params),
        "EP filter, AR(1) states": partial(DynamicProbit.filter, *reverting(100_000)),
    }
    yield from beside_gaussian(model, params, calls, 11)
    for n, p, repeats in ((10_000, 20, 5), (241, 2, 201)):
        model, params, _ = random_walk(n, p)
        yield from beside_gaussian(model, params, smoothers(model, params), repeats)
    model, params, _ = random_walk(5000, 50)
    yield from beside_gaussian(model, params, {"`loglike`": partial(model.loglike, params)}, 5)

    model, params, _ = random_walk(10_000, 2)
    chains = partial(model.smooth, params, "mcmc", rng=0)
    work = f"MCMC, with an effective sample size of {np.median(chains().smoother_results.ess):.0f}"
    yield from beside_gaussian(model, params, {work: chains}, 2)


def everyday(path):
    model, params = cac40(path) if path else random_walk(241, 2)[:2]
    name = "CAC40" if path else "a stand-in for CAC40"
    fit = {f"`fit()` with standard errors, {name}": lambda: model.fit().bse}
    yield from beside_gaussian(model, params, fit, 31)
    bayes = {f"`fit_bayes()` and its states, {name}": lambda: model.fit_bayes(rng=0).smoothed_state}
    yield from beside_gaussian(model, params, bayes, 5)

    model = ordered(1000, 30)
    fit = {"`fit()`, 30 ordered categories": model.fit}
    yield from beside_gaussian(model, model.start_params, fit, 3)

    model, rolling = backtest_of_250_origins()
    origin = {"a backtest's origin between refits, with three horizons": rolling}
    yield from beside_gaussian(model, params, origin, 7, pieces=250)


def ordered(n, categories):
    rng = np.random.default_rng(0)
    exog = np.c_[np.ones(n), rng.normal(size=n)]
    latent = np.sin(np.arange(n) / 50) + exog[:, 1] + rng.normal(size=n)
    return OrderedDynamicProbit(pd.qcut(latent, categories, labels=False), exog, time_varying=[0])


def row_by_row(res, outcomes):
    for y in outcomes:
        res = res.extend([y], exog=[[1.0, 0.5]])
    return res.filtered_state


def two_cases(work, cases, costs, spell=seconds):
    """Return a row that sets the second case's cost against the first's."""
    first, second = costs
    return [work, cases, spell(first), spell(second), two_digits(second / first)]


def updates():
    calls, new = {}, np.random.default_rng(0).integers(3, size=128)
    for n in (1000, 16_000):
        res = ordered(n, 3).filter([0.01, 1.0]).extend([0], exog=[[1.0, 0.0]])
        calls[n] = partial(row_by_row, res, new)
    costs = [each / len(new) for each in best_times(calls, 5).values()]
    yield two_cases("`extend` by one row, on average", "after 1,000 rows; 16,000", costs)


def panel_updates():
    def results(periods, units=100):
        rng, year = np.random.default_rng(0), np.arange(periods + 33).repeat(units)
        data = pd.DataFrame({"year": year, "firm": np.arange(len(year)) % units})
        data["x"] = rng.normal(size=len(year))
        data["y"] = data["x"] + rng.normal(size=units)[data["firm"]] > rng.normal(size=len(year))
        options = {"time": "year", "unit": "firm", "time_varying": ["Intercept"]}
        model = DynamicProbit.from_formula("y ~ x + (1 | firm)", data[year < periods], **options)
        first, *later = (rows for _, rows in data[year >= periods].groupby("year"))
        return model.smooth([0.001, 1.0]).extend(first), later

    def year_by_year(res, years):
        return [(res := res.extend(rows)).predict() for rows in years]

    calls = {periods: partial(year_by_year, *results(periods)) for periods in (50, 800)}
    costs = [each / 32 for each in best_times(calls, 3).values()]
    work = "`extend` and `predict` a period of 100 units, on average"
    yield two_cases(work, "after 50 periods; 800", costs)


def correction():
    for p, states in ((1, "one state"), (2, "two states"), (5, "five states")):
        model = random_walk(2000, p)[0]
        times = best_times({x: partial(model.fit, correction=x) for x in (False, True)}, 5)
        work = f"`fit()`, 2,000 rows, {states}"
        yield two_cases(work, "without EP's correction; with it", times.values())


def lengths():
    cases = "100,000 rows; 1,000,000"
    for kind, build in (("AR(1)s", reverting), ("random walks", lambda n: random_walk(n, 2)[:2])):
        small, large = (smoothers(*build(n)) for n in (100_000, 1_000_000))
        for name in small:
            times = best_times({"small": small[name], "large": large[name]}, 3)
            yield two_cases(f"{name}, two {kind}", cases, times.values())
    for name in small:
        peaks = peak_memory(small[name]), peak_memory(large[name])
        yield two_cases(f"{name}'s memory", cases, peaks, "{:.0f} MB".format)


def many_series():
    calls = {}
    for m in (20, 200):
        empty = DynamicFactorProbit(np.full((1000, m), np.nan), k_factors=2)
        loadings = np.random.default_rng(0).normal(0, 0.5, 2 * m - 1)
        params = np.r_[np.zeros(m), loadings, 0.8, 0, 0, 0.6]
        model = empty.clone(empty.simulate(params, rng=0))
        calls.update({(name, m): call for name, call in smoothers(model, params).items()})
        calls["EP filter", m] = partial(model.filter, params)
    times = best_times(calls, 9)
    for name in dict.fromkeys(name for name, _ in calls):
        costs = times[name, 20], times[name, 200]
        yield two_cases(f"{name}, two factors, 1,000 rows", "20 series; 200", costs)


if __name__ == "__main__":
    warnings.simplefilter("ignore", SSProbitWarning)  # the long random walks saturate
    print_table(
        ["work", "rows", "states", "time", "statsmodels' smoother", "ratio"],
        [*at_given_parameters(), *everyday(sys.argv[1] if len(sys.argv) > 1 else None)],
    )
    print_table(
        ["work", "the two cases", "first", "second", "ratio"],
        [*lengths(), *many_series(), *updates(), *panel_updates(), *correction()],
    )
