"""Time fits of each family as ratios to the probit's, on the same signals.

python benchmarks/families.py
"""

import numpy as np

from common import best_times, print_table, seconds, two_digits
from ssprobit import DynamicProbit, RandomEffects

JOBS = {
    "static, 5,000 rows": (5000, [], False),
    "a drifting intercept, 500 rows": (500, [0], False),
    "a drifting intercept, 10,000 rows": (10_000, [0], False),
    "random intercepts, 1,000 units of 8 rows": (8000, [], True),
}


def row(name):
    (n, drifting, has_units), rng = JOBS[name], np.random.default_rng(0)
    exog, unit = np.c_[np.ones(n), rng.normal(size=(n, 2))], np.arange(n) // 8
    signal = exog @ [0.0, 0.5, -0.3] + len(drifting) * np.sin(np.arange(n) / 40)
    options = {"time_varying": drifting}
    if has_units:
        signal += rng.normal(size=n)[unit]
        options |= {"unit": unit, "components": [RandomEffects("unit")]}
    overdispersed = np.exp(signal) * rng.gamma(3, 1 / 3, n)
    families = {
        "probit": (signal + rng.normal(size=n) > 0, {}),
        "logit": (1.7 * signal + rng.logistic(size=n) > 0, {"link": "logit"}),
        "Poisson": (rng.poisson(np.exp(signal)), {"kinds": "poisson"}),
        "negative binomial": (rng.poisson(overdispersed), {"kinds": "negative_binomial"}),
    }
    calls = {
        family: lambda y=y, own=own: DynamicProbit(y, exog, **options, **own).fit().coefficients.bse
        for family, (y, own) in families.items()
    }
    probit, *others = best_times(calls, 5).values()
    return [name, seconds(probit), *(two_digits(each / probit) for each in others)]


header = ["a fit with its errors", "probit", "logit ÷ probit", "Poisson", "negative binomial"]
print_table(header, [*map(row, JOBS)])
