"""Rate all international football, beside kickscore if a Python that has it is given.

python benchmarks/ratings.py football.csv [PEER_PYTHON]
"""

import resource
import sys
import time
import warnings

import numpy as np
import pandas as pd

from common import ask_peer, print_table
from ssprobit import PairedComparisonProbit, SpecificationWarning

RESULTS, GIVEN = ["A", "D", "H"], [1.0, 0.01, 0.45]
GAMES = pd.read_csv(sys.argv[1], keep_default_na=False, parse_dates=["date"])
GAMES["at_home"] = 1 - GAMES["neutral"]
TRAIN, TEST = GAMES[GAMES["date"] < "2022"], GAMES[GAMES["date"] >= "2022"]


def fixtures(games):
    return {
        "first": games["home"],
        "second": games["away"],
        "exog": games[["at_home"]],
        "time": games["date"],
    }


def model(games):
    return PairedComparisonProbit(
        games["result"], **fixtures(games), time_unit="365D", categories=RESULTS
    )


def loss(res):
    res.ratings()
    chances = res.forecast(**fixtures(TEST)).to_numpy()
    return -np.log(chances[range(len(TEST)), TEST["result"].map(RESULTS.index)]).mean()


def timed(call):
    start = time.perf_counter()
    return call(), time.perf_counter() - start


def row(name, seconds, megabytes, value):
    speed = f"{peer[0] / seconds:.3g}" if peer else ""
    return [name, f"{seconds:.3g} s", speed, f"{megabytes:.0f} MB", f"{value:.4f}"]


def peak():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3


warnings.simplefilter("ignore", SpecificationWarning)  # the given variance of entry is too small
peer = ask_peer(sys.argv[2], "ratings_peer.py", sys.argv[1]) if len(sys.argv) > 2 else None
loss(model(TRAIN[-300:]).smooth(GIVEN))  # loads the kernels
rows = [row("kickscore: smoothing and forecasts", *peer)] if peer else []
value, seconds = timed(lambda: loss(model(TRAIN).smooth(GIVEN)))
rows.append(row("smoothing, the table and forecasts", seconds, peak(), value))
fitted, seconds = timed(model(TRAIN).fit)
rows.append(row("`fit()`", seconds, peak(), loss(fitted)))
print_table(["work", "time", "times kickscore's speed", "memory", "log loss"], rows)
print(fitted.params)
