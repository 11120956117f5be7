"""US recessions from the yield spread a year earlier and last month's outcome, as in Kauppi and
Saikkonen (2008). Forecasts beyond a month integrate over the outcomes in between. The NBER
dates a recession about a year late, so the backtest runs both with that delay and without it.

PATH is a CSV file with a row for each month and the columns month, recession (1 from the month
after an NBER peak through the trough), GS10 and TB3MS. FRED-MD publishes the two yields.
"""

import argparse

import pandas as pd

from csv_files import read
from ssprobit import DynamicProbit, backtest

FORMULA = "recession ~ spread.shift(12)"
DELAY = 12  # months


def by_month(data):
    """Index the rows by month. Only the right reading of the dates leaves no gap."""
    for dayfirst in (False, True):
        dates = pd.to_datetime(data["month"], format="mixed", dayfirst=dayfirst)
        data = data.set_axis(pd.PeriodIndex(dates, freq="M", name=None)).sort_index()
        if data.index.equals(pd.period_range(data.index[0], periods=len(data))):
            return data
    raise ValueError("each month must appear once, with none left out, in a form such as 1985-01")


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("path", metavar="PATH")
    path = parser.parse_args().path
    try:
        data = by_month(read(path, ["recession", "GS10", "TB3MS"], ["month"]))
        data["spread"] = data["GS10"] - data["TB3MS"]
        model = DynamicProbit.from_formula(FORMULA, data, lags=1, time_varying=[])
    except (OSError, KeyError, ValueError) as error:
        parser.exit(1, f"{__doc__}\nCannot use {path}: {error}\n")

    # Today's forecaster does not yet know the last months either.
    announced = data.assign(recession=data["recession"].iloc[:-DELAY])
    res = DynamicProbit.from_formula(FORMULA, announced, lags=1, time_varying=[]).fit()
    forecast = res.get_forecast(12)
    table = {"in recession": forecast.predicted_mean, "by then": forecast.prob_any_event()}
    print(res.summary(), pd.DataFrame(table).round(3), sep="\n\n")

    options = {"start": max(int(0.4 * len(data)), 30), "horizons": [1, 3, 12], "refit_every": None}
    scores = {f"delay {k}": backtest(model, delay=k, **options).scores() for k in (0, DELAY)}
    print(pd.concat(scores, axis=1).filter(regex="log_score|brier").round(4))

    res.plot_predict(end=forecast.row_labels[-1]).savefig("recessions.png")
    print("Saved recessions.png")


if __name__ == "__main__":
    main()
