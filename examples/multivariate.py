"""Do US consumption, investment, income and employment rise together?

Prints two models of their quarterly directions and saves multivariate.png.
"""

import pandas as pd
from statsmodels.datasets import macrodata

from ssprobit import DynamicFactorProbit, MultivariateDynamicProbit

macro = macrodata.load_pandas().data
macro.index = pd.period_range("1959Q1", periods=len(macro), freq="Q")
macro["jobs"] = -macro["unemp"]
rises = macro[["realcons", "realinv", "realdpi", "jobs"]].diff().iloc[1:] > 0

correlated = MultivariateDynamicProbit(rises, time_varying=["jobs.level"]).fit()
print(correlated.summary())

forecast = correlated.get_forecast(1)
print(f"\nIn {forecast.row_labels[0]}:")
print(f"P(all four rise)               = {forecast.prob_joint([1, 1, 1, 1]).item():.3f}")
print(f"P(investment rises)            = {forecast.predicted_mean['realinv'].item():.3f}")
given_jobs = forecast.prob_conditional("realinv", given={"jobs": 1})
print(f"P(investment rises | jobs do)  = {given_jobs.item():.3f}\n")

factor = DynamicFactorProbit(rises, k_factors=1, factor_order=1).fit()
print(factor.summary())
figure = factor.plot_states()
figure.axes[0].set_title("The common factor, which is low in recessions")
figure.savefig("multivariate.png")
print("\nSaved multivariate.png")
