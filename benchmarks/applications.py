"""Real jobs, beside kickscore and psytrack if a Python that has them is given.

    python benchmarks/applications.py FOLDER [PEER_PYTHON]

docs/performance.md says which files the folder holds.
"""

import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

from common import (
    ask_peer,
    best_times,
    print_table,
    seconds,
    two_digits,
)
from ssprobit import (
    Autoregressive,
    DynamicProbit,
    SSProbitWarning,
    UnobservedComponentsProbit,
    backtest,
)

FOLDER, PEER = Path(sys.argv[1]), sys.argv[2] if len(sys.argv) > 2 else None


def timed(name, call, repeats=3, peer=None):
    own = best_times({name: call}, repeats)[name]
    if not peer:
        return [name, seconds(own), "", ""]
    return [name, seconds(own), f"{peer[0]}: {seconds(peer[1])}", two_digits(peer[1] / own)]


def defaults():
    cells, formula = pd.read_csv(FOLDER / "sp_defaults.csv"), "defaults ~ 0 + rating"
    options, cycle = {"time": "year", "trials": "obligors"}, [Autoregressive(1)]
    for model in (
        UnobservedComponentsProbit.from_formula(formula, cells, autoregressive=1, **options),
        DynamicProbit.from_formula(formula, cells, time_varying=[], components=cycle, **options),
    ):
        name = f"S&P's defaults with a credit cycle: `{type(model).__name__}.fit`"
        yield timed(name, lambda model=model: model.fit().coefficients.bse, 15)


def football():
    path = FOLDER / "nfl_2011_2020.csv"
    games = pd.read_csv(path).query("result1 != 0.5")
    teams = pd.get_dummies(games["team1"], dtype=float) - pd.get_dummies(
        games["team2"], dtype=float
    )
    skills = {"time_varying": list(teams), "shared": {"team": list(teams)}, "dynamics": "ar1"}
    start = {"ar_mean": 0, "initialization": "stationary", "time_unit": "365D"}
    exog = teams.assign(home=1 - games["neutral"])
    model = DynamicProbit(games["result1"], exog, time=games["date"], **skills, **start)
    persistence = np.exp(-1 / 1.881)
    params = [0.240 * (1 - persistence**2), persistence]
    peer = PEER and ("kickscore", ask_peer(PEER, "kickscore_peer.py", path))
    yield timed(
        "ten NFL seasons, with a skill for each team: smoothing",
        lambda: model.smooth(params).smoothed_state,
        9,
        peer,
    )


def rat():
    path = FOLDER / "rat_w053.csv"
    model = DynamicProbit.from_formula("right ~ s1 + s2", pd.read_csv(path))
    res, peer, name = (
        model.fit(),
        None,
        "a rat's 10,000 choices, with three drifting coefficients: `fit()`",
    )
    if PEER:
        theirs, weights = ask_peer(PEER, "psytrack_peer.py", path)
        agreement = np.corrcoef(np.ravel(weights), res.smoothed_state.ravel())[0, 1]
        peer = (f"psytrack, whose paths correlate with ours at {agreement:.3f}", theirs)
    yield timed(name, model.fit, peer=peer)


def recessions():
    data = pd.read_csv(FOLDER / "us_recession_spread.csv", index_col="month")
    data = data.assign(spread=(data["GS10"] - data["TB3MS"]).shift(12))[12:]
    for name, options, estimator in [
        ("static", {"time_varying": []}, "mle"),
        ("drifting intercept, maximum likelihood", {"time_varying": [0]}, "mle"),
        ("drifting intercept, posterior", {"time_varying": [0]}, "bayes"),
        ("static, with last month's outcome", {"time_varying": [], "lags": 1}, "mle"),
    ]:
        model = DynamicProbit.from_formula("recession ~ spread", data, **options)
        losses = []
        for delay in (0, 12):
            result = backtest(model, "1985-01", [1, 3, 12], 60, delay=delay, estimator=estimator)
            losses += list(-result.scores()["log_score"].xs("model", level=1))
        yield [name, *(f"{x:.4f}" for x in losses)]


warnings.simplefilter("ignore", SSProbitWarning)  # maximum likelihood is flat on recessions
print_table(
    ["work", "time", "a peer's time", "over ours"],
    [*defaults(), *football(), *rat()],
)
ahead = [f"{x}{delay}" for delay in ("", ", delayed") for x in ("1 month", "3 months", "12 months")]
print_table(["model", *ahead], list(recessions()))
