"""The particle filters beside the `particles` package, on the CAC40 model.

python -m venv peer && peer/bin/pip install particles    # it needs NumPy 1
python benchmarks/filters.py cac40_2018.csv peer/bin/python
"""

import sys
import time

import numpy as np

from common import ask_peer, cac40, print_table

PARTICLES, RUNS = 10_000, 50
model, params = cac40(sys.argv[1])


def ours(seed, **options):
    start = time.perf_counter()
    res = model.filter(params, nparticles=PARTICLES, rng=seed, progress=False, **options)
    return time.perf_counter() - start, res.llf_obs.sum()


runs = {
    "`particles`, bootstrap": ask_peer(
        sys.argv[2], "particles_peer.py", sys.argv[1], PARTICLES, RUNS
    )
}
for method in ("bootstrap", "optimal", "rao_blackwell", "lookahead"):
    runs[method] = [ours(seed, method=method) for seed in range(RUNS + 1)][1:]

rows, base = [], None
for name, results in runs.items():
    times, llf = np.transpose(results)
    seconds, sd = np.median(times), llf.std(ddof=1)
    base = base or (seconds, sd)
    speed = base[0] / seconds
    efficiency = speed * (base[1] / sd) ** 2
    rows.append(
        [
            name,
            f"{seconds:.3f} s",
            f"{llf.mean():.3f}",
            f"{sd:.3f}",
            f"{speed:.1f}",
            f"{efficiency:.1f}",
        ]
    )
print_table(
    ["filter", "time", "mean log-likelihood", "its standard deviation", "speed", "efficiency"], rows
)
