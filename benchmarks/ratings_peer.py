"""kickscore on all international football. ratings.py runs this."""

import json
import resource
import sys
import time

import kickscore
import numpy as np
import pandas as pd

GAMES = pd.read_csv(sys.argv[1], keep_default_na=False, parse_dates=["date"])
GAMES["year"] = (GAMES["date"] - GAMES["date"].iloc[0]).dt.days / 365


def sides(game):
    return [game.home] + ["at home"] * (not game.neutral), [game.away]


def run(train, test):
    model = kickscore.TernaryModel(margin=0.45)
    skill = kickscore.kernel.Constant(var=1.0) + kickscore.kernel.Wiener(var=0.01, t0=-0.01)
    for team in {*GAMES["home"], *GAMES["away"]}:
        model.add_item(team, skill)
    model.add_item("at home", kickscore.kernel.Constant(var=1.0))
    for game in train.itertuples():
        winner, loser = sides(game)[:: -1 if game.result == "A" else 1]
        model.observe(winner, loser, t=game.year, tie=game.result == "D")
    model.fit(max_iter=100)
    chances = [
        model.probabilities(*sides(game), t=game.year)["HDA".index(game.result)]
        for game in test.itertuples()
    ]
    return -np.log(chances).mean()


run(GAMES[:200], GAMES[200:210])  # compiles
start = time.perf_counter()
loss = run(GAMES[GAMES["date"] < "2022"], GAMES[GAMES["date"] >= "2022"])
seconds = time.perf_counter() - start
print(json.dumps([seconds, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3, loss]))
