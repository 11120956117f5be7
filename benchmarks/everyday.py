"""Eight everyday jobs on the real data, each of which returns the call that fits it."""

from pathlib import Path

import numpy as np
import pandas as pd

from ssprobit import (
    DynamicProbit,
    OrderedDynamicProbit,
    PairedComparisonProbit,
    Seasonal,
    UnobservedComponentsProbit,
)


def months(folder):
    data = pd.read_csv(Path(folder, "us_recession_spread.csv"), index_col="month")
    data.index = pd.PeriodIndex(data.index, freq="M")
    spread = data["GS10"] - data["TB3MS"]
    move = pd.cut(data["TB3MS"].diff(), [-np.inf, -0.1, 0.1, np.inf], labels=["down", "flat", "up"])
    return data.assign(spread=spread.shift(12), slope=spread.shift(), move=move).iloc[12:]


def static(folder):
    """recessions on the spread, static"""
    return DynamicProbit.from_formula("recession ~ spread", months(folder), time_varying=[]).fit


def drifting(folder, rows=None):
    """the same, with a drifting intercept"""
    data = months(folder).iloc[:rows]
    return DynamicProbit.from_formula("recession ~ spread", data, time_varying=["Intercept"]).fit


def posterior(folder):
    """`fit_bayes` of that, on 200 rows"""
    model = drifting(folder, 200).__self__
    return lambda: model.fit_bayes(rng=0)


def ordered(folder):
    """the bill rate's moves, ordered"""
    data = months(folder)
    return OrderedDynamicProbit.from_formula("move ~ slope", data, time_varying=["Intercept"]).fit


def seasonal(folder):
    """a monthly seasonal on 240 rows"""
    rises = months(folder)["move"].eq("up").iloc[-240:]
    return DynamicProbit(rises, components=[Seasonal(12)]).fit


def defaults(folder):
    """S&P's defaults"""
    cells = pd.read_csv(Path(folder, "sp_defaults.csv"))
    return UnobservedComponentsProbit.from_formula(
        "defaults ~ 0 + rating", cells, autoregressive=1, time="year", trials="obligors"
    ).fit


def union(folder):
    """union, with an intercept for each man"""
    men = pd.read_csv(Path(folder, "union.csv"))
    formula = "y ~ married + educ + black + hisp + (1 | id)"
    return DynamicProbit.from_formula(formula, men, time_varying=[]).fit


def ratings(folder):
    """the NFL's ratings"""
    games = pd.read_csv(Path(folder, "nfl_2011_2020.csv"), parse_dates=["date"])
    games = games.query("result1 != 0.5")
    sides = games["result1"], games["team1"], games["team2"]
    return PairedComparisonProbit(*sides, time=games["date"], time_unit="365D").fit


JOBS = [static, drifting, posterior, ordered, seasonal, defaults, union, ratings]
