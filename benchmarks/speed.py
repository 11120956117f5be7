"""Time the public calls against statsmodels' Gaussian `ssm.smooth()` in the same run.

python benchmarks/speed.py
"""

import warnings
from functools import partial

from common import (
    best_times,
    gaussian_pass,
    print_table,
    random_walk,
    reverting,
    seconds,
    two_digits,
)
from ssprobit import (
    DynamicProbit,
    SSProbitWarning,
)

METHODS = ("ep", "pfm", "mf")


def smoothers(model, params):
    return {
        f"{name.upper()} smoother": lambda x=name: model.smooth(params, x).smoothed_state
        for name in METHODS
    }


def beside_gaussian(model, params, calls, repeats):
    """Yield a row for each call, timed in turn with statsmodels."""
    times = best_times({"gaussian": gaussian_pass(model, params), **calls}, repeats)
    for name in calls:
        own, size = times[name], [f"{model.nobs:,}", model.k_states]
        ratio = two_digits(own / times["gaussian"])
        yield [name, *size, seconds(own), seconds(times["gaussian"]), ratio]


def at_given_parameters():
    model, params, _ = random_walk(100_000, 2)
    calls = {
        **smoothers(model, params),
        "EP filter, random walks": partial(model.filter, params),
        "EP filter, AR(1) states": partial(DynamicProbit.filter, *reverting(100_000)),
    }
    yield from beside_gaussian(model, params, calls, 5)
    for n, p, repeats in ((10_000, 20, 5), (241, 2, 201)):
        model, params, _ = random_walk(n, p)
        calls = {name: x for name, x in smoothers(model, params).items() if name.startswith("EP")}
        yield from beside_gaussian(model, params, calls, repeats)


if __name__ == "__main__":
    warnings.simplefilter("ignore", SSProbitWarning)  # the long random walks saturate
    header = ["work", "rows", "states", "time", "statsmodels' smoother", "ratio"]
    print_table(header, [*at_given_parameters()])
