"""Fit panels with their standard errors, beside GPBoost if a Python that has it is given.

python benchmarks/panels.py DATA_FOLDER [PEER_PYTHON]
"""

import json
import resource
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd

from common import ROOT, ask_peer, best_times, print_table, run_with, seconds, two_digits
from panel_quadrature import standard_deviation
from ssprobit import DynamicProbit, RandomEffects

UNION = "married + educ + black + hisp"
PSID = "kid1 + kid2 + kid3 + linc + age10 + I(age10**2)"
# The file, the regressors, the groups, and whether they have an AR(1).
JOBS = {
    "union: 4,360 rows of 545 men": ("union", UNION, ["id"], False),
    "toenail: 1,908 rows of 294 patients": ("toenail", "trt * time", ["id"], False),
    "psid: 13,149 rows of 1,461 women": ("psid", PSID, ["id"], False),
    "insteval: 73,421 rows, two crossed groups": ("insteval", "service", ["s", "d"], False),
    "union, with an AR(1) for each man": ("union", UNION, ["id"], True),
    "psid, with an AR(1) for each woman": ("psid", PSID, ["id"], True),
}


def fitted(data, regressors, groups, reverts):
    """Return the effects' standard deviations, having computed every standard error."""
    effects = [RandomEffects(each, dynamics="ar1" if reverts else None) for each in groups]
    options = {"time": "year" if reverts else None, "time_varying": [], "components": effects}
    res = DynamicProbit.from_formula(f"y ~ {regressors}", data, **options).fit()
    assert res.coefficients.bse.notna().all() and res.bse.notna().all()
    params = res.params.to_numpy()
    return np.sqrt(params[:1] / (1 - params[1] ** 2) if reverts else params)


def compared(name, folder, python):
    file, *job = JOBS[name]
    regressors, groups, reverts = job
    path, repeats = Path(folder) / f"{file}.csv", 7 if len(groups) == 1 else 2
    data, found = pd.read_csv(path), []
    truth = f"{standard_deviation(data, regressors, reverts):.3f}" if len(groups) == 1 else ""
    ours = best_times({"fit": lambda: found.append(fitted(data, *job))}, repeats)["fit"]
    row = [name, truth, ", ".join(f"{each:.3f}" for each in found[-1]), seconds(ours)]
    if python is None:
        return row
    theirs, deviations = ask_peer(python, "gpboost_peer.py", path, json.dumps(job), repeats)
    shown = ", ".join(f"{each:.3f}" for each in deviations)
    return [*row, shown, seconds(theirs), two_digits(ours / theirs)]


def effects(folder):
    """Each call is the first on its fit, whose coefficients' errors it therefore finds too."""
    data, formula = pd.read_csv(Path(folder) / "psid.csv"), f"y ~ {PSID} + (1 | id)"
    model = DynamicProbit.from_formula(formula, data, time_varying=[])
    calls = {"fit": model.fit, "effects": lambda: model.fit().get_margeff().margeff_se}
    times = best_times(calls, 7)
    extra = times["effects"] - times["fit"]
    return ["psid: `get_margeff()`, with errors", seconds(extra), two_digits(extra / times["fit"])]


def large(units):
    """Ten rows a unit, ten regressors, and an intercept that is a random walk over 100 periods."""
    rng, unit = np.random.default_rng(0), np.arange(units).repeat(10)
    period = (rng.integers(0, 91, (units, 1)) + np.arange(10)).ravel()
    exog = rng.normal(size=(len(unit), 11))
    exog[:, 0] = 1.0
    signal = rng.normal(0, 0.1, 100).cumsum()[period] + rng.normal(size=units)[unit]
    y = signal + exog @ np.linspace(-0.4, 0.4, 11) + rng.normal(size=len(unit)) > 0
    start, effects = time.perf_counter(), [RandomEffects("unit")]
    res = DynamicProbit(y, exog, time=period, unit=unit, time_varying=[0], components=effects).fit()
    assert res.coefficients.bse.notna().all()
    elapsed, peak = time.perf_counter() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return [f"{len(y):,}", f"{units:,}", seconds(elapsed), f"{peak / 1e6:.2f} GB"]


if sys.argv[1] == "--large":
    large(1000)  # loads the kernels
    print(json.dumps(large(int(sys.argv[2]))))
else:
    peer = sys.argv[2] if len(sys.argv) > 2 else None
    header = ["panel", "sd by quadrature", "our sd", "our time"]
    header += ["GPBoost's sd", "its time", "our time ÷ its"] * bool(peer)
    print_table(header, [compared(name, sys.argv[1], peer) for name in JOBS])
    print_table(["work", "time", "÷ the fit's"], [effects(sys.argv[1])])
    sizes = [run_with(ROOT, "panels.py", "--large", units) for units in (10_000, 100_000)]
    print_table(["rows", "units", "time", "the process's peak memory"], sizes)
