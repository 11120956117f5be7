"""A simulation study: are variances recovered, and do 95% intervals cover the true states?

python benchmarks/coverage_of_states.py [replications]
"""

import sys
import warnings

import numpy as np

from common import print_table, random_walk
from ssprobit import SSProbitWarning
from ssprobit.results.uncertainty import bands

REPLICATIONS = int(sys.argv[1]) if len(sys.argv) > 1 else 200
warnings.simplefilter("ignore", SSProbitWarning)  # variances of zero are counted below


def recovery(n, likelihood):
    options = {"nsim": 100, "rng": 0} if likelihood == "simulated" else {}
    fits = [
        random_walk(n, 2, seed)[0].fit(likelihood=likelihood, **options)
        for seed in range(REPLICATIONS)
    ]
    estimates = np.concatenate([res.params for res in fits])
    lower, upper = np.concatenate([res.conf_int() for res in fits]).T
    covered = (lower < 0.01) & (upper > 0.01)
    quartiles = ", ".join(f"{x:.4f}" for x in np.quantile(estimates, [0.25, 0.5, 0.75]))
    return [n, likelihood, quartiles, f"{np.mean(estimates == 0):.0%}", f"{covered.mean():.0%}"]


def coverage(method, estimated):
    shares = []
    for seed in range(REPLICATIONS):
        model, params, states = random_walk(200, 2, seed)
        res = (model.fit() if estimated else model.smooth(params)).smooth(method)
        lower, upper = bands.of_states(res._inference, "smoothed", 0.05, np.eye(2))[2:]
        shares.append(np.mean((lower < states) & (states < upper)))
    return f"{np.mean(shares):.1%} ± {np.std(shares, ddof=1) / len(shares) ** 0.5:.1%}"


print_table(
    ["n", "likelihood", "quartiles of the estimates", "at zero", "coverage"],
    [recovery(n, name) for n in (200, 1000) for name in ("ep", "simulated", "pfm", "mf")],
)
print_table(
    ["smoother", "true variances", "maximum likelihood"],
    [[name, coverage(name, False), coverage(name, True)] for name in ("ep", "pfm", "mf")],
)
