"""Time the public calls against K, statsmodels' Gaussian `ssm.smooth()` in the same run.

    python benchmarks/speed.py [cac40_2018.csv]

Without the file, a simulated series of the same size stands in for the CAC40 data.
"""

import os
import subprocess
import sys
import tempfile
import time
import tracemalloc
import warnings
from functools import partial

import numpy as np

from common import best_times, cac40, gaussian_pass, print_table, random_walk
from ssprobit import BoundaryWarning, DynamicFactorProbit, DynamicProbit

METHODS = ("ep", "pfm", "mf")
FIRST_RESULT = (
    "import numpy as np, ssprobit; "
    "ssprobit.DynamicProbit([0, 1, 1], np.eye(3, {0})).smooth([0.1] * {0}).smoothed_state"
)


def row(work, seconds, value, target, unit):
    verdict = "met" if value <= target else "**missed**"
    return [work, f"{seconds:.3g} s", f"{value:.2f} {unit}", f"{target:g} {unit}, {verdict}"]


def smoothers(model, params):
    return {method: partial(model.smooth, params, method) for method in METHODS}


def against_gaussian(n, p, target, repeats):
    model, params, _ = random_walk(n, p)
    times = best_times({"K": gaussian_pass(model, params), **smoothers(model, params)}, repeats)
    for name in METHODS:
        work = f"{name.upper()}, n = {n:,}, p = {p}"
        yield row(work, times[name], times[name] / times["K"], target, "K")


def on_cac40(path):
    model, params = cac40(path) if path else random_walk(241, 2)[:2]
    name = "CAC40" if path else "a stand-in for CAC40"
    exact = partial(model.smooth, params, "exact", nsim=10_000, rng=0, progress=False)
    times = best_times({"K": gaussian_pass(*random_walk(100_000, 2)[:2]), "exact": exact}, 15)
    work = f"10,000 exact draws, {name} (K at n = 100,000)"
    yield row(work, times["exact"], times["exact"] / times["K"], 1.3, "K")
    warnings.simplefilter("ignore", BoundaryWarning)
    times = best_times({"K": gaussian_pass(model, params), "fit": lambda: model.fit().bse}, 31)
    yield row(f"`fit()` with errors, {name}", times["fit"], times["fit"] / times["K"], 25, "K")


def peak_memory(call):
    tracemalloc.start()
    call()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def reverting(n):
    """Return a model whose states stay in a range, so that it is no harder when it is longer."""
    empty = DynamicProbit(np.full(n, np.nan), random_walk(n, 2)[0].exog, dynamics="ar1")
    params = [0.01, 0.01, 0.99, 0.99, 0.0, 0.0]
    return empty.clone(empty.simulate(params, rng=0), empty.exog), params


def scaling():
    for kind, build in (("AR(1)", reverting), ("random walk", lambda n: random_walk(n, 2)[:2])):
        small, large = (smoothers(*build(n)) for n in (100_000, 1_000_000))
        for name in METHODS:
            times = best_times({"small": small[name], "large": large[name]}, 5)
            work = f"{name.upper()}, {kind}, n = 1,000,000 over 100,000"
            yield row(work, times["large"], times["large"] / times["small"], 12, "times")
    for name in METHODS:
        peak = peak_memory(large[name])
        work = f"{name.upper()}, memory, n = 1,000,000 over 100,000"
        yield [
            work,
            f"{peak / 1e6:.0f} MB",
            *row("", 0, peak / peak_memory(small[name]), 12, "times")[2:],
        ]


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
        yield row(work, times[name, 200], times[name, 200] / times[name, 20], 12, "times")


def run_python(code, cache):
    # An installed package has its bytecode, so a checkout may write its own.
    settings = {**os.environ, "PYTHONDONTWRITEBYTECODE": "", **cache}
    subprocess.run([sys.executable, "-c", code], check=True, env=settings)


def start_up():
    for p in (2, 3):
        with tempfile.TemporaryDirectory() as folder:
            ours = partial(run_python, FIRST_RESULT.format(p), {"NUMBA_CACHE_DIR": folder})
            start = time.perf_counter()
            ours()
            cold = time.perf_counter() - start
            theirs = partial(run_python, "import statsmodels.tsa.statespace.api", {})
            times = best_times({"ours": ours, "theirs": theirs}, 9)
        work = f"import and first EP result, p = {p}"
        extra = times["ours"] - times["theirs"]
        yield row(f"{work}, less importing statsmodels", times["ours"], extra, 1, "s")
        yield row(f"{work}, the first time ever", cold, cold, 15, "s")


if __name__ == "__main__":
    rows = [
        *against_gaussian(100_000, 2, 0.5, 15),
        *against_gaussian(10_000, 20, 3, 5),
        *against_gaussian(241, 2, 1, 201),
        *on_cac40(sys.argv[1] if len(sys.argv) > 1 else None),
        *scaling(),
        *many_series(),
        *start_up(),
    ]
    print_table(["work", "cost", "ratio", "target"], rows)
