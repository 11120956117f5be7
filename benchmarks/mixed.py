"""Nowcast US recessions from a factor of four monthly series, and estimate a shadow funds rate.

python benchmarks/mixed.py us_monthly.csv us_recession_spread.csv
"""

import sys
import warnings

import numpy as np
import pandas as pd
from statsmodels.tsa.statespace.dynamic_factor import DynamicFactor

from common import best_times, print_table
from ssprobit import Censored, DynamicFactorProbit, UnobservedComponentsProbit

LEVELS, OUTCOMES = (
    pd.read_csv(path, index_col="month").pipe(
        lambda x: x.set_axis(pd.PeriodIndex(x.index, freq="M"))
    )
    for path in sys.argv[1:3]
)
GROWTH = 100 * np.log(LEVELS.iloc[:, :4]).diff()[1:]
DATA = GROWTH.join(OUTCOMES["recession"])
KINDS = dict.fromkeys(GROWTH, "continuous")
FIRST = DATA.index.get_loc("1985-01")


def nowcasts(params, late):
    """Return each month's probability, given growth so far and outcomes some months late."""
    known, found = DynamicFactorProbit(DATA[: FIRST - late], kinds=KINDS).filter(params), []
    for month in range(FIRST, len(DATA)):
        known = known.extend(DATA[month - late : month - late + 1])
        ragged = known.extend(DATA[month - late + 1 : month + 1].assign(recession=np.nan))
        found.append(ragged.predict(information_set="filtered")["recession"].iloc[-1])
    return pd.Series(found, DATA.index[FIRST:])


def losses(chances):
    loss = -np.log(chances.where(DATA["recession"] == 1, 1 - chances))
    every = loss[:"2023-08"]
    return [f"{each.mean():.3f}" for each in (loss[:"2019-12"], every[every.index.year != 2020])]


def gaussian_fit():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        growth = GROWTH[:FIRST] - GROWTH[:FIRST].mean()
        return DynamicFactor(growth, k_factors=1, factor_order=1).fit(disp=False, maxiter=500)


mixed_fit = DynamicFactorProbit(DATA[:FIRST], kinds=KINDS).fit
params = mixed_fit().params
rows = [[late, *losses(nowcasts(params, late))] for late in (6, 12)]
print_table(["months late", "loss to 2019-12", "to 2023-08, without 2020"], rows)

times = best_times({"mixed": mixed_fit, "DynamicFactor": gaussian_fit}, 3)
print_table(
    ["fit", "time", "time ÷ `DynamicFactor`'s"],
    [[name, f"{x:.3g} s", f"{x / times['DynamicFactor']:.2f}"] for name, x in times.items()],
)

rate = LEVELS["FEDFUNDS"]["1990-01":]
shadow = (
    UnobservedComponentsProbit(rate, "llevel", kinds=Censored(lower=0.25)).fit().smoothed_latent
)
print(f"The shadow rate is lowest in {shadow.idxmin()}, at {shadow.min():.2f}.")
