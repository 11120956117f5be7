"""The financial application of Fasano and Rebaudo (2021): its error table and its figure.

PATH is a CSV file with a row for each trading day of 2018, in order, and the columns cac40_up and
nikkei_up, which are 1 where that index opened above its last close. The data are published as
Financial.RData in Augusto Fasano's repository, under the MIT licence:
https://github.com/augustofasano/Dynamic-Probit-PFMVB
"""

import argparse

import numpy as np
import pandas as pd

from csv_files import read
from ssprobit import DynamicProbit


def log_sd(res):
    return 0.5 * np.log(np.einsum("iit->it", res.smoothed_state_cov))


def errors(res, exact):
    """Return the mean absolute errors of the means, then of the log standard deviations."""
    gaps = np.r_[res.smoothed_state - exact.smoothed_state, log_sd(res) - log_sd(exact)]
    return np.abs(gaps).mean(axis=1)


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("path", metavar="PATH")
    path = parser.parse_args().path
    try:
        data = read(path, ["cac40_up", "nikkei_up"])
        exog = pd.DataFrame({"const": 1.0, "nikkei": data["nikkei_up"]})
        model = DynamicProbit(data["cac40_up"], exog, prior_cov=3.0)
    except (OSError, KeyError, ValueError) as error:
        parser.exit(1, f"{__doc__}\nCannot use {path}: {error}\n")

    exact = model.smooth([0.01, 0.01], method="exact", nsim=10_000, rng=0)
    others = {method: exact.smooth(method) for method in ("mf", "pfm", "ep")}
    columns = pd.MultiIndex.from_product([["mean", "log sd"], model.state_names])
    table = pd.DataFrame([errors(res, exact) for res in others.values()], list(others), columns)
    print(f"{model.nobs} days. Log-likelihood by EP: {exact.llf:.4f}")
    print("Mean absolute error against 10,000 exact draws, their Monte Carlo error included:")
    print(table.round(4))

    # As in the paper, the bands are one standard deviation wide on each side.
    figure = exact.plot_states(alpha=0.3173, compare=[others["pfm"], others["mf"]])
    figure.axes[-1].set_xlabel("trading day")
    figure.savefig("cac40.png")
    print("Saved cac40.png")


if __name__ == "__main__":
    main()
