"""kickscore's smoother on the football model. applications.py runs this."""

import json
import sys
import time

import kickscore
import pandas as pd

GAMES = pd.read_csv(sys.argv[1], parse_dates=["date"]).query("result1 != 0.5")


def run():
    model = kickscore.BinaryModel()
    for team in set(GAMES["team1"]):
        model.add_item(team, kickscore.kernel.Exponential(var=0.240, lscale=1.881))
    model.add_item("home", kickscore.kernel.Constant(var=1.0))
    for game in GAMES.itertuples():
        sides = [game.team1] + ["home"] * (not game.neutral), [game.team2]
        years = (game.date - GAMES["date"].iloc[0]).days / 365
        model.observe(*(sides if game.result1 else sides[::-1]), t=years)
    start = time.perf_counter()
    model.fit()
    return time.perf_counter() - start


print(json.dumps(min(run() for _ in range(4))))
