"""Does a loss beget a loss, or are some firms just prone to them? A simulated panel of firms.

python examples/panel.py
"""

import numpy as np
import pandas as pd
from statsmodels.iolib.summary2 import summary_col

from ssprobit import DynamicProbit

FIRMS, YEARS, BEFORE_THE_SAMPLE = 400, 10, 5
TRUE_LAG = 0.4

rng = np.random.default_rng(1)
proneness, loss, years = rng.normal(0, 0.9, FIRMS), np.zeros(FIRMS), []
for year in range(2015 - BEFORE_THE_SAMPLE, 2015 + YEARS):
    leverage = rng.lognormal(0.2 * proneness, 0.4)
    signal = -1.7 + 0.6 * leverage + TRUE_LAG * loss + proneness + 0.4 * np.sin(year)
    loss = 1 * (signal + rng.normal(size=FIRMS) > 0)
    years.append(
        pd.DataFrame({"firm": range(FIRMS), "year": year, "leverage": leverage, "loss": loss})
    )
panel = pd.concat(years[BEFORE_THE_SAMPLE:], ignore_index=True)

options = {"time": "year", "unit": "firm", "lags": 1, "time_varying": ["Intercept"]}
pooled = DynamicProbit.from_formula("loss ~ leverage", panel, **options).fit()
res = DynamicProbit.from_formula(
    "loss ~ leverage + (1 | firm)", panel, unit_means=["leverage"], **options
).fit()
print(f"The lag's true coefficient is {TRUE_LAG}. A pooled probit takes proneness for persistence.")
print(
    summary_col([pooled.coefficients, res.coefficients], model_names=["pooled", "random effects"])
)
print(res.summary())

last = panel[panel["year"] == panel["year"].max()].drop(columns="loss")
ahead = pd.concat([last.assign(year=last["year"] + h) for h in (1, 2, 3)], ignore_index=True)
ahead["any loss"] = res.get_forecast(exog=ahead).prob_any_event()
print("The firms most likely to make a loss within three years:")
print(ahead.groupby("firm")["any loss"].last().nlargest(5))

res.plot_random_effects().savefig("panel.png", dpi=120)
print("Saved panel.png")
