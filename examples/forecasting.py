"""From a formula to a backtest: is a drifting intercept worth having when forecasting whether US
unemployment rises?

Prints the evidence, whichever way it falls, and saves four figures named forecasting_*.png.
"""

import numpy as np
import pandas as pd
from statsmodels.datasets import macrodata

from ssprobit import DynamicProbit, backtest, diebold_mariano

macro = macrodata.load_pandas().data
macro.index = pd.period_range("1959Q1", periods=len(macro), freq="Q")
# Both regressors are last quarter's, so a forecast one quarter ahead could have known them.
# The figures are today's revised ones, which a forecaster of the time did not have.
data = pd.DataFrame(
    {
        "rise": macro["unemp"].diff() > 0,
        "growth": (100 * np.log(macro["realgdp"]).diff()).shift(),
        "tightening": (macro["tbilrate"].diff() > 0).shift(fill_value=False),
    }
).iloc[2:]

model = DynamicProbit.from_formula("rise ~ growth + tightening", data, time_varying=["Intercept"])
res = model.fit()
effects = res.get_margeff()
print(res.summary(), effects.summary(), sep="\n\n")
print(f"\nLjung-Box p-value at 8 lags: {res.test_serial_correlation(lags=8)[0, 1, -1]:.3f}\n")

result = backtest(model, start="1985Q1", refit_every=4)
print(result.summary(), end="\n\n")
for baseline in ("frequency", "static"):
    test = diebold_mariano(result, baseline)
    winner = "the dynamic probit" if test.statistic < 0 else f"the {baseline} forecast"
    print(f"Against the {baseline} forecast, {winner} scores better (p = {test.pvalue:.3f}).")

res.plot_predict().savefig("forecasting_probabilities.png")
res.plot_diagnostics().savefig("forecasting_diagnostics.png")
effects.plot().savefig("forecasting_effects.png")
result.plot().savefig("forecasting_backtest.png")
print("Saved forecasting_*.png")
