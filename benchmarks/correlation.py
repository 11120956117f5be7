"""The approximations' errors against exact draws, as three series grow more correlated.

python benchmarks/correlation.py
"""

import warnings

import numpy as np

from common import print_table
from ssprobit import ApproximationWarning, MultivariateDynamicProbit

warnings.simplefilter("ignore", ApproximationWarning)  # the table shows EP's error itself

METHODS, SAMPLES = ("ep", "pfm", "mf"), 10


def errors(correlation, seed):
    params = [0.05] * 3 + [correlation] * 3
    empty = MultivariateDynamicProbit(np.full((25, 3), np.nan), prior_cov=0.5)
    model = empty.clone(empty.simulate(params, rng=seed))
    exact = model.smooth(params, "exact", nsim=100_000, rng=0, progress=False)
    llf = model.loglike(params, "simulated", nsim=200_000, rng=0)
    sd = np.einsum("iit->it", exact.smoothed_state_cov) ** 0.5
    for method in METHODS:
        res = exact.smooth(method)
        log_sd = np.log(np.einsum("iit->it", res.smoothed_state_cov) ** 0.5 / sd)
        mean = (res.smoothed_state - exact.smoothed_state) / sd
        yield np.abs(mean).mean(), np.abs(log_sd).mean(), model.loglike(params, method) - llf


rows = []
for correlation in (-0.45, 0.0, 0.3, 0.6, 0.9, 0.97):
    table = np.mean([list(errors(correlation, seed)) for seed in range(SAMPLES)], axis=0)
    rows.append([correlation, *("{:.3f}, {:.3f}, {:.2f}".format(*row) for row in table)])
print_table(["correlation", "EP", "PFM", "MF"], rows)
