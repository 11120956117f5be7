"""Does US unemployment rise this quarter, given last quarter's GDP growth?

Prints a summary and saves quickstart.png. The data ship with statsmodels.
"""

import numpy as np
import pandas as pd
from statsmodels.datasets import macrodata

from ssprobit import DynamicProbit

macro = macrodata.load_pandas().data
macro.index = pd.period_range("1959Q1", periods=len(macro), freq="Q")
growth = 100 * np.log(macro["realgdp"]).diff()
data = pd.DataFrame({"rise": macro["unemp"].diff() > 0, "growth": growth.shift()}).iloc[2:]

res = DynamicProbit.from_formula("rise ~ growth", data, time_varying=["Intercept"]).fit()
print(res.summary())
print("\nThe probability that unemployment rises next quarter:")
print(res.get_forecast(1, exog={"growth": growth.iloc[-1]}).summary_frame().round(3))

res.plot_predict().savefig("quickstart.png")
print("\nSaved quickstart.png")
