"""Count the answers that are wrong with no warning, and the warnings about right ones.

python benchmarks/self_checks.py [SEEDS]
"""

import sys
from collections import Counter
from pathlib import Path

from joblib import Parallel, delayed, parallel_config

from common import print_table

TESTS = str(Path(__file__).parents[1] / "tests")
VERDICTS = {
    "right": ["right"],
    "wrong, no warning": ["rough", "silent"],
    "wrong, warned": ["warned"],
    "false alarm": ["false alarm"],
    "refused": ["refused"],
}


def suite():
    """The problems and their quadrature are those of the tests. Each process imports them."""
    sys.path.insert(0, TESTS)
    import honesty

    return honesty


def judge(kind, seed):
    problem = suite().Problem.draw(kind, seed)
    return [(method, suite().verdict(problem, *method)) for method in suite().METHODS]


if __name__ == "__main__":
    seeds = range(int(sys.argv[1]) if len(sys.argv) > 1 else 40)
    with parallel_config(n_jobs=-1):
        found = Parallel()(delayed(judge)(kind, seed) for kind in suite().KINDS for seed in seeds)
    counts = Counter(each for problem in found for each in problem)
    rows = [
        [
            f"{stage}, {name}",
            *(sum(counts[(stage, name), x] for x in xs) for xs in VERDICTS.values()),
        ]
        for stage, name in suite().METHODS
    ]
    print_table(["method", *VERDICTS], rows)
