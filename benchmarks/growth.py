"""Time each job at two sizes, of which the second is about ten times the first.

python benchmarks/growth.py
"""

import warnings
from functools import partial

import numpy as np
import pandas as pd

from common import best_times, peak_memory, print_table, reverting, seconds, two_digits
from ssprobit import Autoregressive, DynamicFactorProbit, DynamicProbit, Seasonal, backtest


def smoother(rows):
    model, params = reverting(rows)
    return lambda: model.smooth(params).smoothed_state


def factors(series):
    empty = DynamicFactorProbit(np.full((1000, series), np.nan), k_factors=2)
    loadings = np.random.default_rng(0).normal(0, 0.5, 2 * series - 1)
    params = np.r_[np.zeros(series), loadings, 0.8, 0, 0, 0.6]
    return partial(empty.clone(empty.simulate(params, rng=0)).filter, params)


def extension(rows):
    model, params = reverting(rows)
    return partial(model.filter(params).extend([0], exog=[[1, 0]]).extend, [1], exog=[[1, 0.5]])


def panel(periods, drifts=False, units=100):
    rng, year = np.random.default_rng(0), np.arange(periods).repeat(units)
    data = pd.DataFrame({"year": year, "firm": np.arange(len(year)) % units})
    data["x"] = rng.normal(size=len(year))
    signal = 0.5 * data["x"] + rng.normal(size=units)[data["firm"]] + drifts * np.sin(year / 5) / 3
    data["y"] = signal > rng.normal(size=len(year))
    options = {"time": "year", "unit": "firm", "time_varying": ["Intercept"] if drifts else []}
    return DynamicProbit.from_formula("y ~ x + (1 | firm)", data, **options)


def panel_predictions(periods):
    model = panel(periods)
    return lambda: model.smooth([1.0]).predict()


def panel_backtest(periods):
    return partial(backtest, panel(periods), periods // 2, refit_every=None)


def panel_prsquared(periods):
    model = panel(periods, drifts=True)
    return lambda: model.smooth([0.01, 1.0]).coefficients.prsquared


def robust_errors(model):
    params = model.fit().params
    return lambda: model.fit(params, cov_type="robust").coefficients.bse


def seasonal(rows):
    rng, t = np.random.default_rng(0), np.arange(rows)
    data = pd.DataFrame({"x": rng.normal(size=rows)})
    data["y"] = 0.6 * data["x"] + np.sin(t / 7) + np.cos(t * np.pi / 2) / 2 > rng.normal(size=rows)
    components = [Autoregressive(1), Seasonal(4, stochastic=False)]
    return DynamicProbit.from_formula("y ~ x", data, time_varying=[], components=components)


def rare_events(trials, steps):
    counts = np.random.default_rng(0).poisson(9 * np.exp(np.sin(np.arange(100) / 15) / 3))
    return DynamicProbit(counts, trials=trials).fit().get_forecast(steps)


def quantiles(trials):
    return partial(rare_events(trials, 2).count_quantiles, [0.05, 0.5, 0.95])


def total(steps):
    forecast = rare_events(1000, steps)
    return lambda: forecast.total(cumulative=True).quantile(0.99)


JOBS = {
    "EP smoother": (smoother, 100_000, "rows"),
    "EP filter of two factors": (factors, 20, "series"),
    "`extend` by one row": (extension, 1000, "rows"),
    "a panel's `predict`": (panel_predictions, 50, "periods"),
    "its backtest": (panel_backtest, 50, "periods"),
    "its `prsquared`, with drift": (panel_prsquared, 20, "periods"),
    "its robust errors, with drift": (lambda x: robust_errors(panel(x, True)), 20, "periods"),
    "robust errors beside a fixed seasonal": (lambda x: robust_errors(seasonal(x)), 500, "rows"),
    "`count_quantiles` of rare events": (quantiles, 30_000, "trials"),
    "a cumulative `total`": (total, 10, "steps"),
}


def row(name):
    job, size, what = JOBS[name]
    small, large = best_times({x: job(x) for x in (size, 10 * size)}, 1).values()
    return [name, f"{size:,} {what}", seconds(small), seconds(large), two_digits(large / small)]


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    print_table(["work", "size", "time", "at ten times the size", "ratio"], map(row, JOBS))
    print(f"The total over 100 steps allocates {peak_memory(total(100)):.0f} MB.")
