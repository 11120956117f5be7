"""Draw models of every family and kind on raw scales, fit them, and count the failures.

python benchmarks/recovery.py [FIRST_SEED STOP]
"""

import sys
from multiprocessing import get_context

import numpy as np
import pandas as pd

from common import ROOT, print_table
from ssprobit import DynamicProbit

sys.path.append(str(ROOT / "tests"))
from simulated import FIRST_OTHER, judged

from cases import caught

SHORT = 0.5  # of the log-likelihood


def row(name, fits):
    shares = (
        (fits["shortfall"] > SHORT).mean(),
        fits["coefficient"].isna().mean(),
        *fits[["coefficient", "robust", "smoothed", "forecast", "posterior"]].mean(),
    )
    cells = [*(f"{each:.1%}" for each in shares), f"{fits['width'].median():.2f}"]
    return [name, len(fits), *("" if "nan" in each else each for each in cells)]


def report(fits):
    is_other, is_panel = fits["seed"] >= FIRST_OTHER, fits["family"] == "panel"
    single, panels = fits[~is_other & ~is_panel], fits[~is_other & is_panel]
    groups = [*single.groupby("family", sort=False), *single.groupby("kind", sort=False)]
    groups += [("all of these", single), ("panels, of every kind", panels)]
    groups += [*fits[is_other].groupby("kind", sort=False)]
    header = [
        "family or kind",
        "fits",
        "end short",
        "no interval",
        "slope",
        "robust",
        "smoothed",
        "forecast",
        "`fit_bayes`'s forecast",
        "width",
    ]
    print_table(header, [row(*each) for each in groups if len(each[1])])
    print("Seeds that end short:", fits["seed"][fits["shortfall"] > SHORT].tolist())


def uneven_noise(seed):
    """Whether intervals cover a slope beside a random walk, where the noise depends on x."""
    rng = np.random.default_rng(seed)
    x = rng.uniform(0, 3, 300)
    y = rng.normal(0, 0.2, 300).cumsum() + x + rng.normal(size=300) * (0.2 + (x - 1.5) ** 2)
    model = DynamicProbit(y, np.c_[np.ones(300), x], time_varying=[0], kinds="continuous")
    fits = (caught(lambda x=x: model.fit(cov_type=x))[0] for x in ("approx", "robust"))
    return [
        abs(x.coefficients.params.iloc[-1] - 1) < 1.96 * x.coefficients.bse.iloc[-1] for x in fits
    ]


if __name__ == "__main__":
    with get_context("spawn").Pool() as pool:
        seeds = range(*map(int, sys.argv[1:] or [1350]))
        report(pd.DataFrame(pool.map(judged, seeds, chunksize=5)))
        covered = np.mean(pool.map(uneven_noise, range(400)), axis=0)
        print("With uneven noise, plain and robust intervals cover", covered)
