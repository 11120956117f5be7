"""The longest series that the exact sampler can reach.

python benchmarks/exact.py
"""

from common import print_table, random_walk, reverting
from ssprobit import BudgetError
from ssprobit.inference.exact.exact_sampler import Sampler

LENGTHS = [50, 100, 200, 500, 1000, 2000, 5000, 10_000, 20_000]


def reach(build, p):
    """Return the last of the lengths at which 100 draws are planned in 30 seconds of one core."""
    reached = "under 50"
    for n in LENGTHS:
        model, params = build(n, p)[:2]
        try:
            Sampler(model.smooth(params)._inference.system, 100).within(30)
        except BudgetError:
            return reached
        reached = f"{n:,}"
    return f"{reached} or more"


print_table(
    ["states", "rows, with AR(0.99) states", "rows, with random walks"],
    [[p, reach(reverting, p), reach(random_walk, p)] for p in (1, 2, 4, 8)],
)
