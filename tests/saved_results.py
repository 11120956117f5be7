"""The results in tests/saved. Run this only to write the file of a new format.

Run it under the oldest supported NumPy, whose pickles every later version reads.
"""

import pickle
from pathlib import Path

import numpy as np
import pandas as pd

import ssprobit
from ssprobit.data.serialization import FORMAT

FUTURE = {"formula": {"exog": {"x": 0.5, "kind": "b"}}, "counts": {"time": [25.5], "trials": 3}}


def build():
    t = np.arange(60)
    x = np.sin(t * 2.1)
    data = pd.DataFrame(
        {"y": np.sin(t / 6) + x + np.cos(t * t) > 0, "x": x, "kind": np.where(t % 3, "a", "b")},
        pd.period_range("2000Q1", periods=60, freq="Q"),
    )
    pair = pd.DataFrame(
        {"a": np.where(data["y"], "up", "down"), "b": x > 0.3},
        pd.date_range("2020-03-01", periods=60, tz="Europe/Paris"),
    )[:20]
    formula = ssprobit.DynamicProbit.from_formula("y ~ center(x) + kind", data, time_varying=[0])
    components = ssprobit.UnobservedComponentsProbit(data["y"][:20], "llevel", seasonal=4)
    correlated = ssprobit.MultivariateDynamicProbit(pair, event={"a": "up"})
    factor = ssprobit.DynamicFactorProbit(pair, event={"a": "up"})
    grades = pd.cut(data["x"], [-2, -0.5, 0.5, 2], labels=["low", "middle", "high"])
    counts = ssprobit.DynamicProbit(t % 4, time=t // 3, trials=4 + t % 5)
    return {
        "counts": counts.filter([0.1]),
        "ordered": ssprobit.OrderedDynamicProbit(grades, lags=1).smooth([0.1, 0.0, 0.0, 0.8]),
        "posterior": ssprobit.DynamicProbit(data["y"]).fit_bayes(nsim=30, rng=0),
        "formula": formula.fit(),
        "components": components.smooth([0.1, 0.01], method="pfm").extend([1, 0]),
        "correlated": correlated.filter([0.1, 0.1, 0.4], method="lookahead", nparticles=500, rng=0),
        "factor": factor.smooth(factor.start_params, method="exact", nsim=300, rng=0),
    }


if __name__ == "__main__":
    with open(Path(__file__).parent / "saved" / f"format_{FORMAT}.pickle", "xb") as file:
        pickle.dump(build(), file, protocol=4)
