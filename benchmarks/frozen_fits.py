"""Fit the samples of tests/frozen_models.py, and compare their maxima with commit b564379's.

python benchmarks/frozen_fits.py
"""

import sys

from common import ROOT, print_table

sys.path.append(str(ROOT / "tests"))
from frozen_models import SEEDS, as_they_were, frozen, maximum

before = frozen("fits")
gains = {
    f"{name} {seed}": maximum(model) - before[f"{name} {seed}"]
    for seed in SEEDS
    for name, model in as_they_were(seed)
}
lower, higher = (sum(sign * each > 0.01 for each in gains.values()) for sign in (-1, 1))
print_table(["fits", "lower by over 0.01", "higher by over 0.01"], [[len(gains), lower, higher]])
print_table(["fit", "gain"], [[x, f"{gain:+.3f}"] for x, gain in gains.items() if abs(gain) > 0.01])
