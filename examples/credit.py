"""From ratings and exposures to a stressed expected shortfall, on simulated defaults.

python examples/credit.py
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from scipy.special import ndtr

from ssprobit import UnobservedComponentsProbit

THRESHOLDS = {"BBB": -2.8, "BB": -2.3, "B": -1.6}
LOSS_GIVEN_DEFAULT = 0.45

rng = np.random.default_rng(3)
economy, years = 0.0, []
for year in range(1995, 2025):
    economy = 0.5 * economy + rng.normal(0, 0.22)
    cells = pd.DataFrame({"year": year, "rating": list(THRESHOLDS), "obligors": [900, 600, 500]})
    chances = ndtr(cells["rating"].map(THRESHOLDS) + economy)
    years.append(cells.assign(defaults=rng.binomial(cells["obligors"], chances)))
history = pd.concat(years, ignore_index=True)

res = UnobservedComponentsProbit.from_formula(
    "defaults ~ 0 + rating", history, autoregressive=1, time="year", trials="obligors"
).fit_bayes(rng=0)
print(res.summary())

# The book is held for three years, and an obligor that defaults is replaced by a like one.
loans = pd.DataFrame({"rating": list(THRESHOLDS), "obligors": [300, 150, 60], "each": [4, 2, 1.5]})
book = pd.concat([loans.assign(year=year) for year in (2025, 2026, 2027)], ignore_index=True)
loss = LOSS_GIVEN_DEFAULT * book["each"]

# The stress: next year's common factor is half as bad again as the worst on record.
worst = res.autoregressive.smoothed.max()
scenarios = {"baseline": None, "stressed": {"ar.L1": {2025: 1.5 * worst}}}
fig, ax = plt.subplots(layout="constrained")
for name, given in scenarios.items():
    losses = res.get_forecast(exog=book, given=given).total(loss, cumulative=True)
    print(f"\nCumulative loss, {name}. The quantile and the shortfall are at 99%.")
    print(losses.summary_frame(0.99).round(2).T)
    ax.hist(losses.draws.loc[2027], 60, density=True, histtype="step", label=name)

ax.set(title="The loss over three years", xlabel="millions", ylabel="density")
ax.legend()
fig.savefig("credit.png", dpi=120)
print("Saved credit.png")
