"""Time small jobs, whose overheads creep up unnoticed, in turn with an earlier commit.

python benchmarks/earlier_commit.py sp_defaults.csv cac40_2018.csv COMMIT
"""

import json
import sys
import warnings

import pandas as pd

from common import ROOT, backtest_of_250_origins, best_times, cac40, checkout, print_table, run_with
from ssprobit import UnobservedComponentsProbit

ROUNDS = 3


def times(defaults, market):
    credit = UnobservedComponentsProbit.from_formula(
        "defaults ~ 0 + rating",
        pd.read_csv(defaults),
        time="year",
        trials="obligors",
        autoregressive=1,
    )
    model = cac40(market)[0]
    fits = {
        "S&P's defaults, `fit()`": lambda: credit.fit().bse,
        "CAC40, `fit()` with errors": lambda: model.fit().bse,
    }
    bayes = {"CAC40, `fit_bayes()` and its states": lambda: model.fit_bayes(rng=0).smoothed_state}
    slower = {**bayes, "a backtest of 250 origins": backtest_of_250_origins()[1]}
    return best_times(fits, 30) | best_times(slower, 5)


def compare(defaults, market, commit):
    with checkout(commit) as earlier:
        runs = [
            [
                run_with(package, "earlier_commit.py", "--job", defaults, market)
                for package in (ROOT, earlier)
            ]
            for _ in range(ROUNDS)
        ]
    now, before = (pd.DataFrame(each).min() for each in zip(*runs, strict=True))
    print_table(
        ["work", "time", f"at {commit}", "speed-up"],
        [
            [x, f"{now[x]:.3g} s", f"{before[x]:.3g} s", f"{before[x] / now[x]:.1f}"]
            for x in now.index
        ],
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    if sys.argv[1] == "--job":
        print(json.dumps(times(*sys.argv[2:])))
    else:
        compare(*sys.argv[1:])
