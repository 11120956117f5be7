"""How the prior of a shock's standard deviation serves, whatever the truth. It chose the defaults.

python benchmarks/priors.py [replications]
"""

import sys
import warnings

import numpy as np
from joblib import Parallel, delayed
from scipy import stats

from common import print_table
from ssprobit import DynamicProbit, SSProbitWarning, sd_prior

REPLICATIONS = int(sys.argv[1]) if len(sys.argv) > 1 else 30
# The options and persistence of a level, its true deviations, and the means of the priors tried.
STUDIES = {
    "random walk": ({}, [], (0, 0.03, 0.1, 0.3), (0.05, 0.15, 0.5)),
    "AR(0.8)": ({"dynamics": "ar1", "ar_mean": 0}, [0.8], (0, 0.2, 0.5, 1), (0.15, 0.4, 1)),
}


def trial(options, persistence, n, sd, scale, seed):
    """Return the coverage of 95% intervals for the states, and the squared error of Φ of them."""
    warnings.simplefilter("ignore", SSProbitWarning)  # most of these priors are wrong on purpose
    rng = np.random.default_rng(seed)
    states = [rng.normal()]
    for shock in rng.normal(0, sd, n):
        states.append(states[-1] * (persistence or [1])[0] + shock)
    states = np.array(states[1:])
    priors = {"sigma2.level": sd_prior(stats.expon(scale=scale))}
    post = DynamicProbit(states + rng.normal(size=n) > 0, **options).fit_bayes(priors, 50, rng)
    draws = post.sample_states(400, rng)[..., 0]
    lower, upper = np.quantile(draws, [0.025, 0.975], axis=0)
    errors = stats.norm.cdf(draws).mean(axis=0) - stats.norm.cdf(states)
    return np.mean((lower < states) & (states < upper)), np.mean(errors**2)


def cell(*case):
    found = Parallel(-1)(delayed(trial)(*case, seed) for seed in range(REPLICATIONS))
    coverage, square = np.mean(found, axis=0)
    return f"{coverage:.0%}, {square**0.5:.3f}"


if __name__ == "__main__":
    for name, (options, persistence, truths, scales) in STUDIES.items():
        print_table(
            [f"{name}: n, true sd", *(f"prior mean {x}" for x in scales)],
            [
                [f"{n}, {sd}", *(cell(options, persistence, n, sd, x) for x in scales)]
                for n in (100, 500)
                for sd in truths
            ],
        )
