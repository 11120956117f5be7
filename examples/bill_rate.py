"""Does the US Treasury bill rate fall, hold or rise this quarter? An ordered outcome.

Prints a summary, effects and a backtest, and saves bill_rate.png. The data ship with statsmodels.
"""

import numpy as np
import pandas as pd
from statsmodels.datasets import macrodata

from ssprobit import OrderedDynamicProbit, backtest

macro = macrodata.load_pandas().data
macro.index = pd.period_range("1959Q1", periods=len(macro), freq="Q")
bounds, labels = [-np.inf, -0.255, 0.255, np.inf], ["fall", "hold", "rise"]
growth = 100 * np.log(macro["realgdp"]).diff()
move = pd.cut(macro["tbilrate"].diff(), bounds, labels=labels)
data = pd.DataFrame({"move": move, "growth": growth.shift()}).iloc[2:]

model = OrderedDynamicProbit.from_formula("move ~ growth", data, time_varying=["Intercept"])
res = model.fit()
print(res.summary(), res.get_margeff().summary(), sep="\n\n")
print(res.forecast(1, exog={"growth": growth.iloc[-1]}).round(3))
print(backtest(model, start="1990Q1", refit_every=20).summary())

res.plot_predict().savefig("bill_rate.png")
print("Saved bill_rate.png")
