"""The exact sampler's speed, and the longest series that it can reach.

python benchmarks/exact.py [cac40_2018.csv]
"""

import sys
from functools import partial

from common import against, cac40, gaussian_pass, peak_memory, print_table, random_walk, reverting
from ssprobit import BudgetError

LENGTHS = [50, 100, 200, 500, 1000, 2000, 5000, 10_000, 20_000]


def draws(model, params, nsim):
    return partial(model.smooth, params, "exact", nsim=nsim, rng=0, progress=False)


def speed(path):
    paper = cac40(path) if path else random_walk(241, 2)[:2]
    calls = {
        f"10,000 draws, {'CAC40' if path else 'a stand-in for CAC40'}": draws(*paper, 10_000),
        "1,000 draws, n = 2,000, AR(0.99)": draws(*reverting(2000), 1000),
        "1,000 draws, n = 2,000, a saturating random walk": draws(*random_walk(2000, 2)[:2], 1000),
        "100 draws, n = 10,000, AR(0.99)": draws(*reverting(10_000), 100),
        "100 draws, n = 100,000, AR(0.99)": draws(*reverting(100_000), 100),
    }
    rows = against(gaussian_pass(*random_walk(100_000, 2)[:2]), calls, 3)
    return [
        [*row, f"{peak_memory(call):.0f} MB"]
        for row, call in zip(rows, calls.values(), strict=True)
    ]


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


print_table(["work", "time", "ratio", "memory"], speed(sys.argv[1] if len(sys.argv) > 1 else None))
print_table(
    ["states", "AR(0.99)", "random walk"],
    [[p, reach(reverting, p), reach(random_walk, p)] for p in (1, 2, 4, 8)],
)
