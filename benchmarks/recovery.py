"""Draw models of every family and kind on raw scales, fit them, and count the failures.

python benchmarks/recovery.py [fits]
"""

import sys
from multiprocessing import get_context

import pandas as pd

from common import ROOT, print_table

sys.path.append(str(ROOT / "tests"))
from simulated import judged

SHORT = 0.5  # of the log-likelihood


def row(name, fits):
    shares = (fits["shortfall"] > SHORT).mean(), fits["coefficient"].mean(), fits["forecast"].mean()
    return [name, len(fits), *(f"{each:.1%}".replace("nan%", "") for each in shares)]


def report(fits):
    groups = [*fits.groupby("family", sort=False), *fits.groupby("kind", sort=False), ("all", fits)]
    header = ["family or kind", "fits", "end short", "95% for a slope", "90% for a forecast"]
    print_table(header, [row(*each) for each in groups])
    print("Seeds that end short:", fits["seed"][fits["shortfall"] > SHORT].tolist())


if __name__ == "__main__":
    with get_context("spawn").Pool() as pool:
        seeds = range(int(sys.argv[1]) if len(sys.argv) > 1 else 1050)
        report(pd.DataFrame(pool.map(judged, seeds, chunksize=5)))
