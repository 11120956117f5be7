"""What the benchmarks share: data, timing and tables."""

import json
import os
import subprocess
import sys
import tempfile
import time
import tracemalloc
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from statsmodels.tsa.statespace.mlemodel import MLEModel

from ssprobit import DynamicProbit, backtest

os.environ.setdefault("SSPROBIT_COMPILE", "always")  # so that one warm-up call is enough
MATRICES = ("design", "obs_intercept", "obs_cov", "transition", "selection", "state_cov")
ROOT = Path(__file__).resolve().parents[1]


def random_walk(n, p, seed=0, variance=0.01):
    """Return a model of simulated data, its parameters and the true states."""
    rng = np.random.default_rng(seed)
    exog = np.c_[np.ones(n), rng.normal(size=(n, p - 1))]
    states = rng.normal(size=p) + np.cumsum(rng.normal(0, variance**0.5, (n, p)), axis=0)
    y = (exog * states).sum(axis=1) + rng.normal(size=n) > 0
    return DynamicProbit(y, exog, prior_cov=1.0), np.full(p, variance), states


def reverting(n, p=2):
    """Return a model whose states stay in a range, so that it is no harder when it is longer."""
    empty = DynamicProbit(
        np.full(n, np.nan), random_walk(n, p)[0].exog, dynamics="ar1", prior_cov=0.5
    )
    params = np.repeat([0.01, 0.99, 0.0], p)
    return empty.clone(empty.simulate(params, rng=0), empty.exog), params


def cac40(path):
    """Return the paper's model and its parameters."""
    data = pd.read_csv(path)
    exog = np.c_[np.ones(len(data)), data["nikkei_up"]]
    return DynamicProbit(data["cac40_up"].to_numpy(), exog, prior_cov=3.0), np.full(2, 0.01)


def backtest_of_250_origins():
    """Return a model of 800 rows, and a call that backtests it at given parameters."""
    drawn = random_walk(800, 2, variance=0.001)[0]
    data = pd.DataFrame({"y": drawn.endog[:, 0], "x": drawn.exog[:, 1]})
    model = DynamicProbit.from_formula("y ~ x", data)
    return model, partial(backtest, model, 550, 3, params=np.full(2, 0.01))


def gaussian_pass(model, params):
    """Return statsmodels' Gaussian smoother on the same matrices."""
    model.update(params)
    gaussian = MLEModel(model.endog, k_states=model.k_states, k_posdef=model.ssm.k_posdef)
    for name in MATRICES:
        gaussian[name] = getattr(model.ssm, name)
    mean, _, cov = model.initialization(model=model.ssm)
    gaussian.initialize_known(mean, cov)
    return gaussian.ssm.smooth


def best_times(calls, repeats):
    """Time warm calls in turn, and return each one's best: a busy machine only ever adds time."""
    times = {name: [] for name in calls}
    for _ in range(repeats + 1):
        for name, call in calls.items():
            start = time.perf_counter()
            call()
            times[name].append(time.perf_counter() - start)
    return {name: min(each[1:]) for name, each in times.items()}


def seconds(value):
    """Spell a time with two digits, since the third differs from run to run."""
    if value < 0.1:
        return f"{two_digits(1000 * value)} ms"
    return f"{two_digits(value)} s"


def two_digits(value):
    return f"{value:,.0f}" if value >= 10 else f"{value:#.2g}".rstrip(".")


def peak_memory(call):
    """Return the most megabytes that a call allocates."""
    tracemalloc.start()
    call()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def ask_peer(python, script, *arguments):
    """Run a script of this folder in a peer's own environment, and return what it reports."""
    command = [python, Path(__file__).with_name(script), *map(str, arguments)]
    return json.loads(subprocess.check_output(command).splitlines()[-1])


@contextmanager
def checkout(commit):
    """Yield a folder with the package as it was at a commit."""
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "archive", commit, "ssprobit"], cwd=ROOT)
        subprocess.run(["tar", "-x"], input=archive, cwd=folder, check=True)
        yield folder


def run_with(package, script, *arguments, **variables):
    """Run a script of this folder on the package in another, and return what it reports."""
    # An installed package has its bytecode, so a checkout may write its own.
    settings = {
        **os.environ,
        "PYTHONPATH": str(package),
        "PYTHONDONTWRITEBYTECODE": "",
        **variables,
    }
    command = [sys.executable, Path(__file__).with_name(script), *map(str, arguments)]
    return json.loads(subprocess.check_output(command, env=settings).splitlines()[-1])


def print_table(header, rows):
    """Print Markdown."""
    for row in [header, ["---"] * len(header), *rows]:
        print("| " + " | ".join(map(str, row)) + " |")
    print()
