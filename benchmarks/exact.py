"""The exact sampler's speed, and the longest series that it can reach.

python benchmarks/exact.py [cac40_2018.csv]
"""

import sys
from functools import partial

from common import (
    best_times,
    cac40,
    gaussian_pass,
    peak_memory,
    print_table,
    random_walk,
    reverting,
    seconds,
    two_digits,
)
from ssprobit import BudgetError

LENGTHS = [50, 100, 200, 500, 1000, 2000, 5000, 10_000, 20_000]


def draws(model, params, nsim):
    return partial(model.smooth, params, "exact", nsim=nsim, rng=0, progress=False)


def speed(path):
    paper = cac40(path) if path else random_walk(241, 2)[:2]
    calls = {
        f"10,000 draws, {'CAC40' if path else 'a stand-in for CAC40'}": draws(*paper, 10_000),
        "1,000 draws, 2,000 rows, AR(0.99) states": draws(*reverting(2000), 1000),
        "1,000 draws, 2,000 rows, random walks with long runs": draws(
            *random_walk(2000, 2)[:2], 1000
        ),
        "100 draws, 10,000 rows, AR(0.99) states": draws(*reverting(10_000), 100),
        "100 draws, 100,000 rows, AR(0.99) states": draws(*reverting(100_000), 100),
    }
    times = best_times({"baseline": gaussian_pass(*random_walk(100_000, 2)[:2]), **calls}, 3)
    for name, call in calls.items():
        ratio = two_digits(times[name] / times["baseline"])
        yield [name, seconds(times[name]), ratio, f"{peak_memory(call):.0f} MB"]


def reach(build, p):
    """Return the last of the lengths at which 100 draws fit in 30 seconds of one core."""
    reached = "under 50"
    for n in LENGTHS:
        try:
            draws(*build(n, p)[:2], 100)(budget=30)
        except BudgetError:
            return reached
        reached = f"{n:,}"
    return f"{reached} or more"


print_table(
    ["work", "time", "time ÷ baseline", "memory"],
    speed(sys.argv[1] if len(sys.argv) > 1 else None),
)
print_table(
    ["states", "rows, with AR(0.99) states", "rows, with random walks"],
    [[p, reach(reverting, p), reach(random_walk, p)] for p in (1, 2, 4, 8)],
)
