"""Time a new user's first jobs, each in a process of its own, from an empty cache of compiled code.

    python benchmarks/first_calls.py DATA_FOLDER [COMMIT]

With a commit, the package as it was then runs the same jobs.
"""

import json
import sys
import tempfile
import time
import warnings

import everyday
import numpy as np
import pandas as pd
from statsmodels.datasets import macrodata

from common import ROOT, checkout, print_table, run_with
from ssprobit import DynamicProbit


def readme(folder):
    """the README's example, alone"""
    macro = macrodata.load_pandas().data
    growth = 100 * np.log(macro["realgdp"]).diff()
    data = pd.DataFrame({"rise": macro["unemp"].diff() > 0, "growth": growth.shift()}).iloc[2:]
    return DynamicProbit.from_formula("rise ~ growth", data, time_varying=["Intercept"]).fit


def run(name, folder):
    """Return the seconds until the summary, and until the predictions."""
    fit = (readme if name == "readme" else getattr(everyday, name))(folder)
    start, res = time.perf_counter(), fit()
    res.summary()
    until_summary = time.perf_counter() - start
    res.predict()
    return until_summary, time.perf_counter() - start


def in_turn(package, jobs, folder):
    with tempfile.TemporaryDirectory() as cache:
        settings = {"NUMBA_CACHE_DIR": cache, "SSPROBIT_COMPILE": "auto"}
        command = package, "first_calls.py", "--job"
        return np.array([run_with(*command, job.__name__, folder, **settings) for job in jobs])


def column(package, folder):
    eight, (alone,) = in_turn(package, everyday.JOBS, folder), in_turn(package, [readme], folder)
    return [f"{x:.1f} s" for x in (*eight[:, 1], eight[:, 1].sum(), eight[0, 0], alone[1])]


def table(folder, commit=None):
    names = [job.__doc__ for job in everyday.JOBS]
    names += ["all eight", "the first, until its summary", readme.__doc__]
    header, columns = ["a fit, a summary and `predict()`", "time"], [names, column(ROOT, folder)]
    if commit:
        with checkout(commit) as earlier:
            header, columns = [*header, f"at {commit}"], [*columns, column(earlier, folder)]
    print_table(header, zip(*columns, strict=True))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    if sys.argv[1] == "--job":
        print(json.dumps(run(*sys.argv[2:])))
    else:
        table(*sys.argv[1:])
