"""Rate a simulated league that has draws, a home advantage and clubs that join late."""

import numpy as np
import pandas as pd

from ssprobit import PairedComparisonProbit

rng = np.random.default_rng(0)
weeks = pd.date_range("2018-01-06", periods=300, freq="7D")
clubs = np.array([f"Club {letter}" for letter in "ABCDEFGHIJKLMNOPQRST"])
skills = rng.normal(0, 0.7, 20) + rng.normal(0, (0.05 / 52) ** 0.5, (300, 20)).cumsum(axis=0)

rows = []
for week, date in enumerate(weeks):
    for home, away in rng.permutation(16 if week < 150 else 20).reshape(-1, 2):
        lead = skills[week, home] - skills[week, away] + 0.3 + rng.normal()
        result = "H" if lead > 0.4 else "A" if lead < -0.4 else "D"
        rows.append((date, clubs[home], clubs[away], result, 1))
games = pd.DataFrame(rows, columns=["date", "home", "away", "result", "at_home"])

model = PairedComparisonProbit(
    games["result"],
    games["home"],
    games["away"],
    exog=games[["at_home"]],
    time=games["date"],
    time_unit="365D",
    categories=["A", "D", "H"],
)
res = model.fit()
print(res.summary())
print("The table at the end of 2019:", res.ratings("2019-12-31").head(3), sep="\n")

fixtures = {"first": ["Club A", "Club A"], "second": ["Club B", "A new club"]}
print(res.forecast(**fixtures, exog={"at_home": [1, 1]}, time="2023-10-14"))
res.plot_ratings(["Club A", "Club G", "Club T"]).savefig("league.png")
print("Saved league.png")
