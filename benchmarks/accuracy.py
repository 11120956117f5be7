"""Errors on the CAC40 model against values from quadrature.

python benchmarks/accuracy.py cac40_2018.csv cac40_2018_reference.csv

The second file has the true smoothed_mean_*, smoothed_var_* and predicted_prob of each day.
"""

import sys

import numpy as np
import pandas as pd

from common import cac40, print_table

model, params = cac40(sys.argv[1])
truth = pd.read_csv(sys.argv[2])
mean, variance = (truth.filter(like=f"smoothed_{name}").to_numpy().T for name in ("mean", "var"))

rows = []
for method in ("ep", "pfm", "mf", "exact", "mcmc"):
    options = {"nsim": 10_000, "rng": 0} if method in ("exact", "mcmc") else {}
    res = model.smooth(params, method, **options)
    log_sd = 0.5 * np.log(np.einsum("iit->it", res.smoothed_state_cov) / variance)
    errors = (np.abs(each).mean(axis=1) for each in (res.smoothed_state - mean, log_sd))
    rows.append([method, *(", ".join(f"{x:.5f}" for x in each) for each in errors)])
print_table(["smoother", "means", "log standard deviations"], rows)

rows = []
for lag in (0, 5, 20, None):
    error = np.abs(model.filter(params, lag=lag).predict() - truth["predicted_prob"])
    rows.append(
        ["the default" if lag is None else lag, f"{error.mean():.5f}", f"{error.max():.5f}"]
    )
print_table(["EP filter's lag", "mean error", "largest error"], rows)

rows = [[name, f"{model.loglike(params, name):.4f}"] for name in ("ep", "pfm", "mf")]
value, error = model.loglike(params, "simulated", nsim=10_000, rng=0, return_error=True)
print_table(["likelihood", "value"], [*rows, ["simulated", f"{value:.4f} ± {error:.4f}"]])
