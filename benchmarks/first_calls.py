"""Time a first sitting, with an empty cache of compiled code.

    python benchmarks/first_calls.py

The unit is the time of `import statsmodels.tsa.statespace.api` in the same run.
"""

import json
import subprocess
import sys
import tempfile
import time
import warnings

import numpy as np
import pandas as pd
from statsmodels.datasets import macrodata

from common import ROOT, best_times, print_table, random_walk, run_with
from ssprobit import DynamicProbit, OrderedDynamicProbit, Seasonal


def sitting():
    macro = macrodata.load_pandas().data
    macro.index = pd.period_range("1959Q1", periods=len(macro), freq="Q")
    growth, change = 100 * np.log(macro["realgdp"]).diff(), macro["unemp"].diff()
    columns = {"rise": change > 0, "move": np.sign(change), "inflation": macro["infl"].shift()}
    data = pd.DataFrame({**columns, "growth": growth.shift()}).iloc[2:]

    def everyday(kind, formula):
        res = kind.from_formula(formula, data, time_varying=["Intercept"]).fit()
        res.summary()
        res.get_prediction().summary_frame()
        res.get_forecast(1, exog=None if formula.endswith("1") else data.iloc[-1:]).summary_frame()
        return res

    start = time.perf_counter()
    res = everyday(DynamicProbit, "rise ~ growth")
    yield "the README's fit, summary and predictions", time.perf_counter() - start
    everyday(DynamicProbit, "rise ~ growth + inflation")
    everyday(DynamicProbit, "rise ~ 1")
    everyday(OrderedDynamicProbit, "move ~ growth")
    res.smooth("exact", nsim=10_000, rng=0)
    res.smooth("pfm")
    res.filter("rao_blackwell", rng=0)
    yield (
        "the same, and then three more models, exact draws, PFM and a particle filter",
        time.perf_counter() - start,
    )


def seasonal():
    rain = np.random.default_rng(0).binomial(2, 0.3 + 0.15 * np.sin(np.arange(366) / 58))
    start = time.perf_counter()
    DynamicProbit(rain, trials=2, components=[Seasonal(366, harmonics=2)]).fit().summary()
    yield "a fit and summary of five states on 366 rows of counts", time.perf_counter() - start


def large():
    model, start = random_walk(100_000, 2, variance=1e-5)[0], time.perf_counter()
    model.fit()
    yield "a fit on 100,000 rows", time.perf_counter() - start


def with_empty_cache(job):
    with tempfile.TemporaryDirectory() as cache:
        settings = {"NUMBA_CACHE_DIR": cache, "SSPROBIT_COMPILE": "auto"}
        return run_with(ROOT, "first_calls.py", "--job", job.__name__, **settings)


def table():
    command = [sys.executable, "-c", "import statsmodels.tsa.statespace.api"]
    unit = best_times({"import": lambda: subprocess.run(command, check=True)}, 3)["import"]
    times = [each for job in (sitting, seasonal, large) for each in with_empty_cache(job).items()]
    print_table(
        ["work, with an empty cache", "time", "time ÷ that of importing statsmodels"],
        [[work, f"{seconds:.1f} s", f"{seconds / unit:.1f}"] for work, seconds in times],
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    if sys.argv[1:2] == ["--job"]:
        print(json.dumps(dict(globals()[sys.argv[2]]())))
    else:
        table()
